import numpy as np
import pytest
import torch
from long_data import symmetric
from pretended_gpu import PretendedGpu
from scipy import stats
from torch.nn.modules.module import register_module_forward_pre_hook
from toys import PRIOR, TINY, simulate

import kaspe
from kaspe.errors import KaspeError
from kaspe.networks import layers
from kaspe.seeds import global_generators

pytestmark = pytest.mark.filterwarnings("ignore:kaspe, ")


def series(theta, rng):
    return rng.poisson(np.exp(theta / 2 + rng.normal(0, 0.2, (len(theta), 40)).cumsum(1)))


def network(theta, rng):
    return symmetric(rng.logistic(size=(len(theta), 8, 8)) < theta[..., None])


@kaspe.per_trial
def trial(theta, rng):
    return np.column_stack([rng.normal(theta[:, 0]), rng.random(len(theta)) < 0.5])


def with_a_path(theta, rng):
    path = rng.normal(theta, size=(len(theta), 6))
    return {"y": rng.normal(path), "path": path}


def one(simulator):
    return simulator(np.zeros((1, 1)), np.random.default_rng(0))[0]


CASES = {
    "short": (simulate, [1.0], {}),
    "a series": (series, one(series), {}),
    "a network": (network, one(network), {"rounds": 1}),
    "trials": (trial, [[0.3, 1], [1.2, 0], [0.5, 1]], {"rounds": 1}),
    "an autoencoder": (series, one(series), {"summary": {"learned": "autoencoder"}}),
    "a hidden path": (with_a_path, {"y": np.ones(6)}, {"unobserved": "path", "rounds": 1}),
}


@pytest.fixture
def gpu():
    def check(module, _):
        if not all(map(pretended.holds, module.parameters())):
            pretended.refuse(f"{type(module).__name__} ran on the CPU")

    with PretendedGpu() as pretended, register_module_forward_pre_hook(check):
        yield pretended
    layers._usable.cache_clear()


def test_the_pretended_gpu_notes_what_is_left_behind(gpu):
    there = torch.ones(2).to("cuda")
    assert not gpu.holds((2 * there).cpu())
    assert not gpu.faults
    (torch.nn.Linear(2, 2)(2 * there)).detach().numpy()
    assert len(gpu.faults) == 3


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_no_network_and_no_tensor_is_left_on_the_cpu(case, gpu):
    simulator, observed, settings = CASES[case]
    settings = {"simulations": 700, "effort": 0.005, "network": {"device": "cuda"}} | settings
    posterior = kaspe.infer(PRIOR, simulator, observed, progress=False, **settings)
    assert not gpu.faults
    assert posterior.error is not None


def test_an_absent_device_is_named():
    with pytest.raises(KaspeError, match=r"cuda:99.*network\.device"):
        kaspe.infer(PRIOR, simulate, [1.0], **TINY | {"network": {"device": "cuda:99"}})


def test_another_device_keeps_the_simulations(gpu, tmp_path):
    settings = {"simulations": 700, "effort": 0.005, "cache": tmp_path, "progress": False}
    kaspe.infer({"theta": stats.norm(0, 30)}, simulate, [1.0], **settings)
    made = set(tmp_path.rglob("simulate_training_set/*.h5"))
    settings["network"] = {"device": "cuda"}
    kaspe.infer({"theta": stats.norm(0, 30)}, simulate, [1.0], **settings)
    assert len(made) > 1
    assert set(tmp_path.rglob("simulate_training_set/*.h5")) == made


def test_a_call_seeds_a_gpus_generator_and_then_restores_it(monkeypatch):
    users = torch.Generator().manual_seed(7)
    monkeypatch.setattr(torch.cuda, "default_generators", (users,))
    monkeypatch.setattr(torch.cuda, "manual_seed_all", users.manual_seed)
    monkeypatch.setattr(torch.accelerator, "current_accelerator", lambda: torch.device("cuda"))
    seeds = []
    for entropy in (1, 2):
        with global_generators(entropy):
            seeds.append(users.initial_seed())
    kaspe.infer({"theta": torch.distributions.Normal(0, 1)}, simulate, [1.0], **TINY)
    assert [*seeds, users.initial_seed()] == [1, 2, 7]
