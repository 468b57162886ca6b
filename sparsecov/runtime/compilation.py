"""Compiling kernels with numba, and a cache for them that many jobs can share.

numba's own cache has no lock, fails without a writable directory and misses edits to a callee in another
file. Here each module's kernels are kept in a directory named after its source and that of the kernel
modules that it imports, and are written under a file lock.
"""

import fcntl
import getpass
import hashlib
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

from sparsecov.runtime import clock, memory
from sparsecov.runtime.events import Notice, Observer

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, so that they vectorise. NaN and infinity keep their meaning.
_ARITHMETIC = {"reassoc", "contract", "nsz"}
_digests: dict[str, str] = {}
_observers: list[Observer] = []


def kernel(function: Function) -> Function:
    """Compile `function` on first use, for calls from Python. It releases the GIL and cannot allocate.

    Without allocation there are no reference counts, whose atomic updates make threads that share an array
    wait for each other.
    """
    dispatcher = _compile(function)
    # This is called for argument types that have no code in memory yet, and compiles or loads it.
    dispatcher._compile_for_args = _off_the_clock()(dispatcher._compile_for_args)
    if (directory := cache_directory()) is not None:
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory / _digest(function.__module__))
        try:
            with suppress(RuntimeError, OSError):
                dispatcher._cache = _SharedCache(function)
        finally:
            numba.config.CACHE_DIR = before
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """Like `kernel`, for a function that only kernels call. It is inlined into them, and cached with them."""
    _digest(function.__module__)
    dispatcher = _compile(function, no_cpython_wrapper=True, forceinline=True)
    # numba would compile it once more for each constant that a caller passes, or starts a counter from.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: resolve([numba.types.unliteral(a) for a in args], keywords)
    return cast(Function, dispatcher)


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    common = {"nogil": True, "error_model": "numpy", "fastmath": _ARITHMETIC, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.jit(nopython=True, **common, **options)(function)


def track(module: str) -> None:
    """Mark a module of intrinsics, so that an edit to it recompiles the kernels that import it."""
    _digest(module)


def _digest(name: str) -> str:
    if name not in _digests:
        module = sys.modules[name]
        origins = {
            value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
            for value in vars(module).values()
        }
        callees = sorted(_digests[origin] for origin in origins if origin in _digests)
        source = Path(module.__file__ or "").read_bytes()
        _digests[name] = hashlib.sha256(source + "".join([numba.__version__, *callees]).encode()).hexdigest()[:16]
    return _digests[name]


@cache
def cache_directory() -> Path | None:
    """The first usable of $SPARSECOV_CACHE_DIR, the user's cache and a private temporary directory."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for choice in filter(None, [os.environ.get("SPARSECOV_CACHE_DIR"), os.path.join(home, "sparsecov")]):
        with suppress(OSError):
            os.makedirs(choice, exist_ok=True)
            tempfile.TemporaryFile(dir=choice).close()
            return Path(choice)
    with suppress(OSError, KeyError):
        private = Path(tempfile.gettempdir(), f"sparsecov-{getpass.getuser()}")
        private.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code, so it must be a directory that nobody else can write to.
        if private.lstat().st_uid == os.getuid() and not private.lstat().st_mode & 0o022:
            return private
    return None


class _SharedCache(caching.FunctionCache):
    """A cache whose failure, from a full disk or a damaged file, costs only a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Not numba's own method, which first imports all of the compiler. Kernels that do not allocate need none.
            return self._load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError), open(Path(self.cache_path, "lock"), "w") as lock:
            with suppress(OSError):  # Some cluster file systems have no locks.
                fcntl.flock(lock, fcntl.LOCK_EX)
            super().save_overload(sig, data)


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
