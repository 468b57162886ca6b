"""Libraries that only some features need."""

from importlib import import_module
from types import ModuleType

from sparsecov.runtime.errors import SparsecovError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra installs it. `purpose` is the subject of "… needs the library"."""
    try:
        return import_module(module)
    except ImportError as error:
        raise SparsecovError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with the '{extra}' extra: "
            f'run pip install ".[{extra}]" in a clone of sparsecov'
        ) from error
