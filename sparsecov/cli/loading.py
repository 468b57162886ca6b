"""Importing the solvers, which takes most of the time of a small fit."""

import gc
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# SciPy fetches every name that NumPy has, and so would load these, which no run uses.
_UNUSED_OF_NUMPY = ("f2py", "testing")


@contextmanager
def loading() -> Iterator[None]:
    """Keep the garbage collector from searching what is imported inside, then or later. It all lasts until the exit."""
    modules, was_enabled = len(sys.modules), gc.isenabled()
    gc.disable()
    try:
        for name in _UNUSED_OF_NUMPY:
            _defer(name)
        yield
    finally:
        if len(sys.modules) > modules:
            gc.freeze()
        if was_enabled:
            gc.enable()


def _defer(name: str) -> None:
    """Load a part of NumPy only when something in it is asked for."""
    import numpy

    spec = None if f"numpy.{name}" in sys.modules else importlib.util.find_spec(f"numpy.{name}")
    if spec is not None and spec.loader is not None:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(numpy, name, module)
