"""Sparse inverse covariance estimation for large graphical models. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sparsecov.version import __version__ as __version__

if TYPE_CHECKING:
    from sparsecov.api.library import fit, joint, load, path
    from sparsecov.results.fit import Fit

__all__ = ["Fit", "fit", "joint", "load", "path"]

# Imported on first use, so that the command line starts without numpy.
_HOMES = {"Fit": "sparsecov.results.fit", **dict.fromkeys(("fit", "joint", "load", "path"), "sparsecov.api.library")}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sparsecov' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
