"""Figures. Each module is imported on first use, because matplotlib takes a second."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

__all__ = [
    "canvas",
    "diagnostics",
    "forest",
    "joint",
    "lettering",
    "marginals",
    "recovery",
    "subjects",
    "unobserved",
]

if TYPE_CHECKING:
    from kaspe.report.plot import (
        canvas,
        diagnostics,
        forest,
        joint,
        lettering,
        marginals,
        recovery,
        subjects,
        unobserved,
    )


def __getattr__(name: str) -> ModuleType:
    if name not in __all__:
        raise AttributeError(name)
    return import_module(f"{__name__}.{name}")
