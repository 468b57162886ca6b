"""Running tasks on panels side by side, where a task waits in its kernel for the panels that it reads.

Tasks are drawn in an order in which each needs only earlier ones. Every sum is taken in the same order whichever
thread is ahead, so the result does not depend on the threads.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sparsecov.runtime.barrier import waited
from sparsecov.runtime.compilation import subroutine
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.simd import address

_BYTE = ir.IntType(8)


def flags(panels: int) -> np.ndarray:
    """One for each panel, set when it is done, and a last one that calls the work off."""
    return np.zeros(panels + 1, np.uint8)


def run(
    task: Callable[[int, int, int], None], ranges: list[tuple[int, int]], done: np.ndarray, runtime: Runtime
) -> bool:
    """Call `task(lane, start, stop)` on each range. False if one of them called the work off."""

    def guarded(lane: int, bounds: tuple[int, int]) -> None:
        try:
            runtime.control.check()
            if not done[-1]:
                task(lane, *bounds)
        except BaseException:
            done[-1] = 1
            raise

    task(0, 0, 0)  # Compiles the kernel on the thread that Ctrl-C reaches.
    runtime.threads.each(guarded, ranges, release=lambda: done.fill(1))
    return not done[-1]


@intrinsic
def _is_set(_: Any, done: Any, flag: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load_atomic(address(context, builder, done, values[0], values[1], _BYTE), "acquire", 1)

    return types.uint8(done, types.intp), emit


@intrinsic
def publish(_: Any, done: Any, flag: Any) -> Any:
    """Set a flag, after all that this thread has written."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store_atomic(_BYTE(1), address(context, builder, done, values[0], values[1], _BYTE), "release", 1)

    return types.void(done, types.intp), emit


@subroutine
def wait_for(done: np.ndarray, panel: int) -> bool:
    """False if the work has been called off."""
    spins = 0
    while not _is_set(done, panel):
        if _is_set(done, len(done) - 1):
            return False
        spins = waited(spins)
    return True
