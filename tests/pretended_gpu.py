"""A device that computes on the CPU, but notes what a GPU would refuse."""

import traceback
import weakref

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

GPU = torch.device("cuda")
MAY_MIX = Tensor.copy_, Tensor.data.__set__, torch._has_compatible_shallow_copy_type


class PretendedGpu(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.storages, self.faults = weakref.WeakSet(), set()

    def holds(self, x):
        with torch._C.DisableTorchFunction():
            return isinstance(x, Tensor) and x.untyped_storage() in self.storages

    def refuse(self, fault):
        ours = [x for x in traceback.extract_stack() if "kaspe" in x.filename.split("/")[-4:-1]]
        self.faults.add(f"{fault}, in {ours[-1].name if ours else 'a test'}")

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        keywords = keywords or {}
        given = tree_leaves([arguments, keywords])
        if function in (Tensor.to, torch.zeros) and any(map(_is_gpu, given)):
            return self._moved(function, arguments, keywords)
        tensors = [x for x in given if isinstance(x, Tensor)]
        if function in MAY_MIX or not any(map(self.holds, tensors)):
            return function(*arguments, **keywords)
        if function in (Tensor.device.__get__, Tensor.is_cpu.__get__):
            return GPU if function == Tensor.device.__get__ else False
        if function is Tensor.cpu:
            return arguments[0].clone()
        if function is Tensor.numpy and keywords.get("force"):
            return function(*arguments, **keywords).copy()
        if function in (Tensor.numpy, Tensor.__array__):
            self.refuse("read by numpy")
        is_indexing = function in (Tensor.__getitem__, Tensor.__setitem__)
        operands = tensors[:1] if is_indexing else tensors
        if any(x.ndim and not self.holds(x) for x in operands):
            self.refuse(f"a tensor of the CPU in {function.__name__}")
        return self._kept(function(*arguments, **keywords))

    def _moved(self, function, arguments, keywords):
        if function is Tensor.to and not self.holds(arguments[0]):
            arguments = arguments[0].clone(), *arguments[1:]
        arguments = ["cpu" if _is_gpu(x) else x for x in arguments]
        keywords = {name: "cpu" if _is_gpu(x) else x for name, x in keywords.items()}
        return self._kept(function(*arguments, **keywords))

    def _kept(self, result):
        for x in tree_leaves(result):
            if isinstance(x, Tensor):
                self.storages.add(x.untyped_storage())
                if x.dtype == torch.float64:
                    self.refuse("double precision")
        return result


def _is_gpu(value):
    return isinstance(value, str | torch.device) and str(value) == "cuda"
