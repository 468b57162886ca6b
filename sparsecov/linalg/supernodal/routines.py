"""SciPy's BLAS and LAPACK for kernels, on row-major matrices.

A matrix is an array that starts at its first entry. Its rows are packed, unless a stride is asked for. The routines'
addresses are arguments, not constants of the code, so that the kernels can be cached.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from sparsecov.runtime.compilation import subroutine

# Fortran's flags.
PLAIN, TRANSPOSED = ord("N"), ord("T")
_LEFT, _RIGHT, _UPPER, _NON_UNIT = map(ord, "LRUN")


class Routines(NamedTuple):
    gemm: int
    trmm: int
    potrf: int
    trtri: int


@cache
def routines(dtype: type) -> Routines:
    prefix = "s" if dtype == np.float32 else "d"
    modules = ["scipy.linalg.cython_blas"] * 2 + ["scipy.linalg.cython_lapack"] * 2
    names = zip(modules, Routines._fields, strict=True)
    return Routines(*(get_cython_function_address(module, prefix + name) for module, name in names))


@intrinsic
def _call(_: Any, routine: Any, arguments: Any) -> Any:
    """Pass each of a tuple by reference, floats in the arrays' type. Returns the last one, if that is an integer."""
    real = next(kind.dtype for kind in arguments if isinstance(kind, types.Array))
    byte_pointer = ir.IntType(8).as_pointer()

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        places = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            if isinstance(kind, types.Array):
                places.append(context.make_array(kind)(context, builder, value).data)
            else:
                # On a little-endian processor, an int64 also reads as the int32 or the character that it holds.
                stored = real if isinstance(kind, types.Float) else types.int64
                places.append(cgutils.alloca_once_value(builder, context.cast(builder, value, kind, stored)))
        signature = ir.FunctionType(ir.VoidType(), [byte_pointer] * len(places))
        function = builder.inttoptr(values[0], signature.as_pointer())
        builder.call(function, [builder.bitcast(place, byte_pointer) for place in places])
        return builder.load(places[-1])

    return types.int64(types.int64, arguments), emit


@subroutine
def multiply(blas: Routines, forms: tuple, shape: tuple, scales: tuple, a: np.ndarray, b: np.ndarray, c: Any) -> None:
    """c = scales[0]·a·b + scales[1]·c, where `shape` is (m, k, n) and `forms` say which of a and b are transposed."""
    m, k, n = shape
    a_stride = k if forms[0] == PLAIN else m
    b_stride = n if forms[1] == PLAIN else k
    _call(blas.gemm, (forms[1], forms[0], n, m, k, scales[0], b, b_stride, a, a_stride, scales[1], c, n))


@subroutine
def lower_times(blas: Routines, form: int, lower: np.ndarray, size: int, b: np.ndarray, columns: int) -> None:
    """b = lower·b, or lowerᵀ·b."""
    _call(blas.trmm, (_RIGHT, _UPPER, form, _NON_UNIT, columns, size, 1.0, lower, size, b, columns))


@subroutine
def times_lower(blas: Routines, form: int, lower: np.ndarray, size: int, b: np.ndarray, rows: int) -> None:
    """b = b·lower, or b·lowerᵀ."""
    _call(blas.trmm, (_LEFT, _UPPER, form, _NON_UNIT, size, rows, 1.0, lower, size, b, size))


@subroutine
def inverse_root(blas: Routines, a: np.ndarray, size: int) -> bool:
    """Overwrite the lower triangle of a = L Lᵀ with L⁻¹. False if there is no such L."""
    if _call(blas.potrf, (_UPPER, size, a, size, 0)):
        return False
    return _call(blas.trtri, (_UPPER, _NON_UNIT, size, a, size, 0)) == 0
