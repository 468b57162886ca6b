"""A digest of all that decides a kernel's machine code, taken from the objects in memory and not from their files.

numba freezes each global that a kernel names, wherever it was defined. So the digest follows those names: to the
values of constants, to the fields of named tuples, and to the bytecode of subroutines and intrinsics, and so on.
"""

import hashlib
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import groupby
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

from sparsecov.version import __version__

# What comes from these is known by its name, since their versions are in every digest.
_LIBRARIES = {*sys.stdlib_module_names, "llvmlite", "numba", "numpy"}
_VERSIONS = (__version__, sys.version, llvmlite.__version__, numba.__version__, np.__version__)
_COMPILER_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML")
_ADDRESS = re.compile(r" at 0x[0-9a-f]+")
_tracked_sources: dict[str, str] = {}

# A description is a sequence of texts, and of definitions (functions, classes, modules) that have their own.
Description = Iterator[Any]


def track(module: str) -> None:
    """Mark a module that teaches numba types or overloads, which kernels use without naming them."""
    _tracked_sources[module] = hashlib.sha256(Path(sys.modules[module].__file__ or "").read_bytes()).hexdigest()


def digest_of(kernel: Dispatcher, arguments: Sequence[Any], processor: Sequence[str]) -> str:
    """`arguments` are numba's types of them."""
    settings = [getattr(numba.config, name, None) for name in _COMPILER_SETTINGS]
    pending = [*_of_value((_VERSIONS, settings, processor, arguments, kernel))]
    texts, numbers = [], dict[Any, int]()
    while pending:
        part = pending.pop()
        if isinstance(part, str):
            texts.append(part)
            continue
        if part not in numbers:
            numbers[part] = len(numbers)
            pending += _of_definition(part)
        texts.append(f"#{numbers[part]}")
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()


def _is_ours(module: str | None) -> bool:
    return module is not None and module.partition(".")[0] not in _LIBRARIES


@cache
def _of_definition(definition: Any) -> list[Any]:
    """Kept from the first use on, as numba keeps the code of a subroutine."""
    if isinstance(definition, ModuleType):
        return _joined(_of_tracked_module(definition))
    parts: list[Any] = [f"{definition.__module__}.{definition.__qualname__}"]
    parts += _of_class(definition) if isinstance(definition, type) else _of_function(definition)
    if definition.__module__ in _tracked_sources:
        parts.append(sys.modules[definition.__module__])
    return _joined(parts)


def _joined(parts: Iterable[Any]) -> list[Any]:
    """Each run of texts as one, last first as `digest_of` takes them. Every kernel goes through the shared ones."""
    joined: list[Any] = []
    for is_text, group in groupby(parts, lambda part: isinstance(part, str)):
        run = [*group]
        joined += ["\0".join(reversed(run))] if is_text else run
    return joined


def _of_tracked_module(module: ModuleType) -> Description:
    yield _tracked_sources[module.__name__]
    for value in vars(module).values():
        if getattr(value, "__module__", None) == module.__name__:
            yield from _of_value(value)


def _of_class(kind: type) -> Description:
    yield from _of_value([getattr(kind, name, None) for name in ("_fields", "_field_defaults", "__members__")])
    yield from _of_value([each for each in vars(kind).values() if isinstance(each, FunctionType)])


def _of_function(function: FunctionType) -> Description:
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    yield from _of_value((function.__code__, function.__defaults__, function.__kwdefaults__, closure))
    yield from _of_names(sorted({*_names_in(function.__code__)}), function.__globals__)


def _names_in(code: CodeType) -> Iterator[str]:
    """Of globals and of attributes alike."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


def _of_names(names: list[str], namespace: dict[str, Any]) -> Description:
    """What the names stand for in `namespace`, and in the modules that they lead to."""
    for name in filter(namespace.__contains__, names):
        value = namespace[name]
        yield name
        yield from _of_value(value)
        if isinstance(value, ModuleType) and _is_ours(value.__name__):
            yield from _of_names([other for other in names if other != name], vars(value))


def _of_value(value: Any) -> Description:
    match value:
        case None | int() | float() | str() | bytes() | np.generic():
            yield repr(value)
        case tuple() | list():
            yield f"{len(value)} items"
            for each in (type(value), *value):
                yield from _of_value(each)
        case set() | frozenset():
            yield from _of_value(sorted(value, key=repr))
        case np.ndarray():
            yield f"{value.dtype} {value.shape} {value.strides} {hashlib.sha256(value.tobytes()).hexdigest()}"
        case CodeType():
            yield from _of_value((value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_freevars))
        case Dispatcher():
            yield from _of_value((value.py_func, value.targetoptions, value.locals))
        case _Intrinsic():
            yield from _of_value(value._defn)
        case partial():
            yield from _of_value((value.func, value.args, value.keywords))
        case FunctionType() | type():
            yield value if _is_ours(value.__module__) else f"{value.__module__}.{value.__qualname__}"
        case ModuleType():
            yield value.__name__
        case numba.types.BaseTuple():
            yield from _of_value((getattr(value, "instance_class", None), value.types))
        case numba.types.ExternalFunction():
            yield f"{value.symbol} {value.sig}"
        case dict():
            yield from _of_value([*value.items()])
        case _:
            yield _ADDRESS.sub("", str(value))
