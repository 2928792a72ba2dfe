"""Bayesian inference for a simulator without a likelihood.

The names in `__all__` are the public library. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"
__all__ = [
    "KaspeError",
    "Posterior",
    "Prior",
    "circular",
    "compare",
    "infer",
    "infer_each",
    "infer_population",
    "load",
    "one_at_a_time",
    "ordered",
    "per_trial",
    "recover",
    "snakefile",
    "to_arviz",
    "varying",
]

if TYPE_CHECKING:
    from kaspe.api import compare, infer, infer_each, infer_population, recover
    from kaspe.errors import KaspeError
    from kaspe.installation import snakefile
    from kaspe.model.conditions import per_trial
    from kaspe.model.entries import circular, ordered
    from kaspe.model.population import varying
    from kaspe.model.priors import Prior
    from kaspe.model.simulator import one_at_a_time
    from kaspe.posterior import Posterior, load, to_arviz

# Imported on first use: torch alone takes seconds, and most jobs never need it.
_HOMES = {
    "KaspeError": "errors",
    "Posterior": "posterior",
    "Prior": "model.priors",
    "circular": "model.entries",
    "compare": "api",
    "infer": "api",
    "infer_each": "api",
    "infer_population": "api",
    "load": "posterior",
    "one_at_a_time": "model.simulator",
    "ordered": "model.entries",
    "per_trial": "model.conditions",
    "recover": "api",
    "snakefile": "installation",
    "to_arviz": "posterior",
    "varying": "model.population",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kaspe' has no attribute {name!r}")
    return getattr(import_module(f"kaspe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
