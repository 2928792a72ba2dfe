"""Figures. Each module is imported on first use, because matplotlib takes a second."""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kaspe.report.plot import (  # noqa: F401
        canvas,
        diagnostics,
        forest,
        joint,
        lettering,
        marginals,
        misfit,
        recovery,
        structured,
        subjects,
        unobserved,
    )


def __getattr__(name: str) -> ModuleType:
    if not find_spec(f"{__name__}.{name}"):
        raise AttributeError(name)
    return import_module(f"{__name__}.{name}")
