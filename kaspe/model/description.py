"""The user's prior and simulator in words, for a report."""

import ast
from collections.abc import Mapping
from importlib.util import decode_source
from numbers import Real
from typing import Any

import numpy as np

from kaspe.density.distribution import Distribution
from kaspe.model.entries import Circular, Ordered
from kaspe.model.priors import Prior, Varying

LONGEST = 200  # characters
SHOWN = "simulate", "summarize", "derived"


def describe_prior(given: Any) -> dict[str, str]:
    """Each entry, as scipy would name it."""
    if isinstance(given, Mapping):
        return {str(name): _entry(entry)[:LONGEST] for name, entry in given.items()}
    return {", ".join(getattr(given, "names", ["theta"])): _entry(given)[:LONGEST]}


def _entry(given: Any) -> str:
    if isinstance(given, Varying):
        arguments = ", ".join(
            f"{name} = {_number(x)}" if isinstance(x, Real) else f"{name} ~ {_entry(x)}"
            for name, x in given.arguments.items()
        )
        return f"{given.family.name} between subjects, with {arguments}"
    if isinstance(given, Ordered):
        return f"{given.count or ''} ascending draws of {_entry(given.distributions)}".strip()
    if isinstance(given, Circular):
        return f"{_entry(given.distribution)}, round a circle"
    if isinstance(given, Distribution):
        return "the posterior of an earlier fit"
    if isinstance(given, Prior):
        return "a distribution that the model defines"
    if isinstance(given, list | tuple):
        return f"[{'; '.join(map(_entry, given))}]"
    if isinstance(given, Real | np.ndarray):
        return f"fixed at {_number(given)}"
    return _distribution(given)


def _distribution(given: Any) -> str:
    kind = type(given).__name__
    if hasattr(given, "dist") and hasattr(given, "kwds"):
        name, shapes = given.dist.name, (given.dist.shapes or "").replace(",", " ").split()
        arguments = dict(zip([*shapes, "loc", "scale"], given.args, strict=False)) | given.kwds
        if name == "uniform":  # whose scale is easily misread as its upper end
            return "uniform from {} to {}".format(*map(_number, given.support()))
        name = "a histogram" if name == "Distribution" else name
    elif kind.endswith("_frozen"):
        name, known = kind.removesuffix("_frozen"), ("alpha", "loc", "shape", "df", "mean", "cov")
        found = {key: getattr(given, key, None) for key in known}
        arguments = {key: x for key, x in found.items() if isinstance(x, Real | np.ndarray)}
    else:
        return " ".join(str(given).split())
    return f"{name}({', '.join(f'{key}={_number(x)}' for key, x in arguments.items())})"


def _number(x: Any) -> str:
    if np.ndim(x):
        return f"[{', '.join(map(_number, x[:12]))}{', …' * (len(x) > 12)}]"
    return f"{float(x):.6g}"


def describe_simulator(source: bytes) -> tuple[str, str]:
    """A model file's docstring, and the code of those of `SHOWN` that it defines."""
    tree, lines = ast.parse(source), decode_source(source).split("\n")
    code = {
        node.name: "\n".join(
            lines[
                min([node.lineno, *(x.lineno for x in node.decorator_list)]) - 1 : node.end_lineno
            ]
        )
        for node in tree.body
        if isinstance(node, ast.FunctionDef) and node.name in SHOWN
    }
    return ast.get_docstring(tree) or "", "\n\n\n".join(code.values())
