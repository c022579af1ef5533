"""Bayes factors from a short, preregistrable YAML spec. The names in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sdspec.errors import SpecError
from sdspec.version import __version__

if TYPE_CHECKING:
    from sdspec.spec.documents import load, loads
    from sdspec.ui.api import Result, design, run, sensitivity, sequential

__all__ = ["Result", "SpecError", "__version__", "design", "load", "loads", "run", "sensitivity", "sequential"]

# Imported on first use, so that `sdspec --help` need not wait for numpy.
_HOMES = {
    **dict.fromkeys(("Result", "run", "sensitivity", "sequential", "design"), "sdspec.ui.api"),
    "load": "sdspec.spec.documents",
    "loads": "sdspec.spec.documents",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sdspec' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
