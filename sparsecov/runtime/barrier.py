"""A barrier for kernels that run in step on several threads and meet too often to return to Python."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sparsecov.runtime.compilation import subroutine
from sparsecov.runtime.simd import address, call

_SPINS = 2000
_I64 = ir.IntType(64)


@intrinsic
def _arrive(_: Any, counter: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.atomic_rmw(
            "add", address(context, builder, counter, values[0], _I64(0), _I64), _I64(1), "seq_cst"
        )

    return types.int64(counter), emit


@intrinsic
def _arrivals(_: Any, counter: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load_atomic(address(context, builder, counter, values[0], _I64(0), _I64), "acquire", 8)

    return types.int64(counter), emit


@intrinsic
def _yield_processor(_: Any) -> Any:
    return types.int32(), lambda _, builder, __, ___: call(builder, "sched_yield", ir.IntType(32))


@subroutine
def waited(spins: int) -> int:
    """Count one more turn of a waiting loop. After many, each lets other threads have the processor."""
    if spins >= _SPINS:
        _yield_processor()
    return spins + 1


@subroutine
def meet(counter: np.ndarray, lanes: int) -> None:
    """Wait until all `lanes` have arrived. `counter` is two int64 that they share, and starts at 0.

    Nobody waits once the second is set, which is for when a lane will not come.
    """
    goal, spins = (_arrive(counter) // lanes + 1) * lanes, 0
    while _arrivals(counter) < goal and not _arrivals(counter[1:]):
        spins = waited(spins)
