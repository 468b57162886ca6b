"""The bound on the resident size of the whole process."""

import ctypes
import gc
import math
import resource
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from sparsecov.runtime.errors import BudgetError, CompilerBudgetError

MIB = 1024**2
# Where Linux tells of this process.
PROCESS = Path("/proc/self")
# Left free for what is not planned array by array: BLAS buffers, thread stacks, Python objects.
HEADROOM = 32 * MIB
# The size of the process with its libraries and kernels, and room for the steps after a refused one.
_LOADED, _NEXT_STEPS = 200 * MIB + HEADROOM, 64 * MIB
# What the compiler takes as it starts, which may be at any time; what it keeps after building all the kernels of a
# fit; and what the largest of them needs beyond the headroom.
_COMPILER_START, _COMPILER_TOTAL, _COMPILER_STEP = 45 * MIB, 195 * MIB, 25 * MIB
# Further compilations may never come, so plans keep at least this share of the unused memory from them.
_LEAST_PLANNED_SHARE = 0.25
# The size of a process varies a little from run to run, so a budget that is advised has this much to spare.
_ADVICE_MARGIN = 1.05
_compilations: list[int] = []
# No thread can take _AMPLE bytes within _FRESH_SECONDS.
_FRESH_SECONDS, _AMPLE = 0.02, 1024 * MIB
_last_measured = [-math.inf, 0]


def compiler_took(size: int) -> None:
    """Note a compilation. From the first one on, plans leave room for the rest."""
    _compilations.append(max(0, size))


def committed_bytes() -> int:
    """What is resident, and what must stay free beside it."""
    committed = resident_bytes() + HEADROOM + (_COMPILER_STEP if _compilations else _COMPILER_START)
    _last_measured[:] = time.monotonic(), committed
    return committed


def _later_compilations() -> int:
    """What a compiler that has started may yet take, beyond what is committed."""
    return max(0, _COMPILER_TOTAL - _COMPILER_STEP - sum(_compilations)) if _compilations else 0


def peak_bytes() -> int:
    """The largest resident size that this process has had."""
    with suppress(OSError, IndexError):
        # Unlike ru_maxrss, this does not start from the size of the parent process.
        return int((PROCESS / "status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def resident_bytes() -> int:
    """The resident size now, or its peak where the system does not tell."""
    try:
        with open(PROCESS / "statm", "rb") as statm:
            return int(statm.read().split()[1]) * resource.getpagesize()
    except OSError:
        return _resident_without_proc()


def _resident_without_proc() -> int:
    try:
        import psutil

        return psutil.Process().memory_info().rss
    except Exception:  # Such as a Linux without /proc, where psutil has nothing to read either.
        return peak_bytes()


def release_freed_memory() -> None:
    """Ask the allocator, of glibc or of macOS, to hand freed pages back, so that they stop counting as resident."""
    with suppress(AttributeError, OSError):
        if sys.platform == "darwin":
            ctypes.CDLL(None).malloc_zone_pressure_relief(None, ctypes.c_size_t(0))
        else:
            ctypes.CDLL(None).malloc_trim(0)


def format_size(size: float) -> str:
    """A size as `--memory` takes it, rounded up."""
    if size < 2048 * MIB:
        return f"{math.ceil(size / MIB)}M"
    return f"{math.ceil(10 * size / 1024**3) / 10:g}G"


@dataclass(frozen=True)
class Budget:
    """`limit` bytes for the process, of whose unused part the holder may take one in `ways`.

    The unused part is measured, so an array counts once it has been written to. Ask before allocating.
    `available` and `allows` are for plans, and leave room for all the kernels that may yet be compiled. `require` is
    for what a run cannot do without, and leaves room for the next one only.
    Where nothing `compiles`, as in an export, no room is kept for the compiler and its kernels.
    """

    limit: int
    ways: int = 1
    compiles: bool = True

    def available(self) -> int:
        unused = self._unused()
        return max(unused - self._expected(), int(_LEAST_PLANNED_SHARE * unused)) // self.ways

    def _unused(self) -> int:
        return max(0, self.limit - self._committed())

    def _expected(self) -> int:
        return _later_compilations() if self.compiles else 0

    def _committed(self) -> int:
        return committed_bytes() if self.compiles else resident_bytes() + HEADROOM

    def shared(self, ways: int) -> "Budget":
        """The budget of each of `ways` tasks that run at once."""
        return replace(self, ways=self.ways * ways)

    def allows(self, size: float) -> bool:
        # Measuring costs system calls, which add up over many small fits. A fresh figure serves far from the limit.
        measured_at, committed = _last_measured
        if time.monotonic() - measured_at < _FRESH_SECONDS and self.ways * (size + _AMPLE) < self.limit - committed:
            return True
        if size > self.available():
            release_freed_memory()
        return size <= self.available()

    def require(self, size: float, purpose: str, alternative: str = "") -> None:
        """Raise `BudgetError`, with a budget that would do, unless `size` more bytes fit."""
        if self.allows(size) or size <= self._unused() // self.ways:
            return
        if _compilations:
            gc.collect()  # The compiler leaves cycles of garbage, which hold on to its callers' arrays too.
            release_freed_memory()
            if size <= self._unused() // self.ways:
                return
        # An early refusal must also allow for what has yet to be loaded, or its advice would be refused in turn.
        loaded = max(self._committed() + self._expected(), _LOADED if self.compiles else 0)
        enough = _ADVICE_MARGIN * (loaded + size * self.ways + _NEXT_STEPS)
        remedy = f"use --memory {format_size(enough)} or more" + (f", or {alternative}" if alternative else "")
        uncompiled = resident_bytes() - sum(_compilations) + HEADROOM + _COMPILER_START
        text = f"a memory budget of {format_size(self.limit)} is too small for {purpose}: {remedy}"
        if self.compiles and _compilations and uncompiled + size * self.ways <= self.limit:
            hope = "Compiling kernels took part of it. They are now cached, so the same run may fit next time"
            raise CompilerBudgetError(f"{text}. {hope}")
        raise BudgetError(text)
