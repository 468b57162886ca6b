"""Compiling kernels with numba, on their first use and off the clock."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import typeof_impl

from sparsecov.runtime import clock, memory
from sparsecov.runtime.events import Notice, Observer
from sparsecov.runtime.kernel_cache import KernelCache, cache_directory

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, so that they vectorise. NaN and infinity keep their meaning.
_ARITHMETIC = {"reassoc", "contract", "nsz"}
_observers: list[Observer] = []


def kernel(function: Function) -> Function:
    """Compile `function` on first use, for calls from Python. It releases the GIL and cannot allocate.

    Without allocation there are no reference counts, whose atomic updates make threads that share an array
    wait for each other.
    """
    dispatcher = _compile(function)
    _introduce_tuples(function)
    # This is called for argument types that have no code in memory yet, and compiles or loads it.
    dispatcher._compile_for_args = _off_the_clock()(dispatcher._compile_for_args)
    if (directory := cache_directory()) is not None:
        dispatcher._cache = KernelCache(dispatcher, directory)
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """Like `kernel`, for a function that only kernels call. It is inlined into them, and cached with them."""
    dispatcher = _compile(function, no_cpython_wrapper=True, forceinline=True)
    # numba would compile it once more for each constant that a caller passes, or starts a counter from.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: resolve([numba.types.unliteral(a) for a in args], keywords)
    return cast(Function, dispatcher)


def _introduce_tuples(annotated: Any) -> None:
    """Tell numba which of these annotations are named tuples. Its own search is slow for each new class."""
    for kind in annotated.__annotations__.values():
        if isinstance(kind, type) and hasattr(kind, "_fields") and kind not in typeof_impl.registry:
            typeof_impl.register(kind, typeof_impl.registry[tuple])
            _introduce_tuples(kind)


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    common = {"nogil": True, "error_model": "numpy", "fastmath": _ARITHMETIC, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.jit(nopython=True, **common, **options)(function)


@contextmanager
def notices(observer: Observer) -> Iterator[None]:
    """Tell `observer`, once, if a kernel has to be compiled."""
    _observers.append(observer)
    try:
        yield
    finally:
        with suppress(ValueError):
            _observers.remove(observer)


class _Announcer(event.Listener):
    """Tells the user, and the budget, that the compiler is at work."""

    depth = 0
    resident = 0

    def on_start(self, _: event.Event) -> None:
        self.depth += 1
        if self.depth == 1:
            self.resident = memory.resident_bytes()
        while _observers:
            text = "compiling kernels for this processor; they are cached, so later runs start at once"
            _observers.pop()(Notice(text, warning=False))

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        if self.depth == 0:
            memory.compiler_took(memory.resident_bytes() - self.resident)


_loading: list[float] = []
_loading_lock = threading.Lock()


@contextmanager
def _off_the_clock() -> Iterator[None]:
    """Discount the time during which any thread is in here."""
    with _loading_lock:
        _loading.append(_loading[0] if _loading else time.perf_counter())
    try:
        yield
    finally:
        with _loading_lock:
            since = _loading.pop()
            if not _loading:
                clock.discount(time.perf_counter() - since)


event.register("numba:compile", _Announcer())
