"""Short vectors as values inside kernels, for the loops that LLVM will not vectorise by itself.

The IR is generic, so LLVM maps it to whatever the processor has. A vector takes its element type from the
array that it was loaded from, and supports +, −, * and abs with another vector or a scalar. Positions count
elements from the start of a C-contiguous array, and are not checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sparsecov.runtime.kernel_digest import track

track(__name__)

LANES = 16
_I32 = ir.IntType(32)
# Makes an index fit to be mixed with signed integers, which numba would otherwise turn into floats.
signed: Callable[[Any], Any] = np.int64


class Vector(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), LANES))


_SINGLE = Vector(types.float32)


def padded(count: int, multiple: int = LANES) -> int:
    """`count`, rounded up to whole vectors."""
    return -(-count // multiple) * multiple


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.__array_interface__["data"][0] % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


def address(context: Any, builder: Any, kind: types.Array, array: Any, position: Any, target: ir.Type) -> Any:
    """IR for a pointer to a `target` at an element of an array."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [position]), target.as_pointer())


def spread(builder: Any, scalar: Any, lanes: int = LANES) -> Any:
    """IR for a vector with `scalar` in every lane."""
    vector = ir.VectorType(scalar.type, lanes)
    first = builder.insert_element(vector(ir.Undefined), scalar, _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, lanes)(None))


def call(builder: Any, name: str, result: ir.Type, *arguments: Any, flags: tuple[str, ...] = ()) -> Any:
    """IR for a call of an LLVM intrinsic or a C function."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments, fastmath=flags)


def _suffix(vector: Vector) -> str:
    return f"v{LANES}f{vector.dtype.bitwidth}"


def _as_vector(context: Any, builder: Any, value: Any, kind: types.Type, vector: Vector) -> Any:
    if not isinstance(kind, Vector):
        return spread(builder, context.cast(builder, value, kind, vector.dtype))
    convert = builder.fpext if kind.dtype.bitwidth < vector.dtype.bitwidth else builder.fptrunc
    return value if kind == vector else convert(value, context.get_value_type(vector))


@intrinsic
def load(_: Any, array: Any, position: Any) -> Any:
    """A vector of the array's type, or of float32 from an array of integers."""
    vector = Vector(array.dtype) if isinstance(array.dtype, types.Float) else _SINGLE

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        stored = ir.VectorType(context.get_value_type(array.dtype), LANES)
        loaded = builder.load(address(context, builder, array, values[0], values[1], stored), align=2)
        return loaded if vector.dtype == array.dtype else builder.sitofp(loaded, context.get_value_type(vector))

    return vector(array, types.intp), emit


def _rounded(builder: Any, value: Any, kind: types.Integer) -> Any:
    """IR for the nearest integers of that kind to a vector, or to a scalar."""
    is_vector = isinstance(value.type, ir.VectorType)
    element = value.type.element if is_vector else value.type
    suffix = (f"v{LANES}" if is_vector else "") + element.intrinsic_name

    def shaped(scalar: ir.Type) -> ir.Type:
        return ir.VectorType(scalar, LANES) if is_vector else scalar

    for comparison, bound in ("<", kind.maxval), (">", -kind.maxval):
        limit = spread(builder, element(bound)) if is_vector else element(bound)
        value = builder.select(builder.fcmp_ordered(comparison, value, limit), value, limit)
    whole = builder.fptosi(call(builder, f"llvm.rint.{suffix}", value.type, value), shaped(_I32))
    return builder.trunc(whole, shaped(ir.IntType(kind.bitwidth)))


@intrinsic
def store(_: Any, array: Any, position: Any, value: Any) -> Any:
    """Store a vector, or a scalar in every lane, as the array's type. Short integers round, and stop at their ends."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        if isinstance(array.dtype, types.Float):
            vector = _as_vector(context, builder, values[2], value, Vector(array.dtype))
        else:
            vector = _rounded(builder, _as_vector(context, builder, values[2], value, _SINGLE), array.dtype)
        builder.store(vector, address(context, builder, array, values[0], values[1], vector.type), align=1)

    return types.void(array, types.intp, value), emit


@intrinsic
def storable(_: Any, array: Any, value: Any) -> Any:
    """A float as `store` would write it to the array."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        if isinstance(array.dtype, types.Float):
            return context.cast(builder, values[1], value, array.dtype)
        return _rounded(builder, values[1], array.dtype)

    return array.dtype(array, value), emit


@intrinsic
def transpose(_: Any, source: Any, source_stride: Any, target: Any, target_stride: Any) -> Any:
    """Copy the square of LANES rows with which `source` begins to the beginning of `target`, transposed."""
    half = LANES // 2
    masks = [ir.VectorType(_I32, LANES)([at + k // 2 + k % 2 * LANES for k in range(LANES)]) for at in (0, half)]

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        stored = ir.VectorType(context.get_value_type(source.dtype), LANES)

        def row(array: Any, stride: Any, number: int) -> Any:
            return address(context, builder, source, array, builder.mul(stride, stride.type(number)), stored)

        rows = [builder.load(row(values[0], values[1], k), align=1) for k in range(LANES)]
        for _round in range(half.bit_length()):
            rows = [builder.shuffle_vector(rows[k], rows[k + half], mask) for k in range(half) for mask in masks]
        for k in range(LANES):
            builder.store(rows[k], row(values[2], values[3], k), align=1)

    return types.void(source, types.intp, source, types.intp), emit


@intrinsic
def prefetch(_: Any, array: Any, position: Any) -> Any:
    """Start to bring an element's cache line in. A position outside the array does no harm."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        place = address(context, builder, array, values[0], values[1], ir.IntType(8))
        call(builder, "llvm.prefetch.p0", ir.VoidType(), place, _I32(0), _I32(3), _I32(1))

    return types.void(array, types.intp), emit


@intrinsic
def like(_: Any, array: Any, value: Any) -> Any:
    """A scalar or a vector, as a vector of the array's type."""
    vector = Vector(array.dtype)
    return vector(array, value), lambda context, builder, _, values: _as_vector(
        context, builder, values[1], value, vector
    )


@intrinsic
def total(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        scalar = context.get_value_type(vector.dtype)
        name = f"llvm.vector.reduce.fadd.{_suffix(vector)}"
        return call(builder, name, scalar, scalar(-0.0), values[0], flags=("reassoc",))

    return vector.dtype(vector), emit


@intrinsic
def largest(_: Any, vector: Any) -> Any:
    """The largest lane, of a vector that holds no NaN."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        name = f"llvm.vector.reduce.fmax.{_suffix(vector)}"
        return call(builder, name, context.get_value_type(vector.dtype), values[0], flags=("nnan",))

    return vector.dtype(vector), emit


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        other = _as_vector(context, builder, values[1], right, left)
        return builder.select(builder.fcmp_ordered(">", values[0], other), values[0], other)

    return left(left, right), emit


@intrinsic
def exceeding(_: Any, left: Any, right: Any) -> Any:
    """A bit for each lane in which left > right."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        mask = builder.fcmp_ordered(">", values[0], _as_vector(context, builder, values[1], right, left))
        return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(left, right), emit


@intrinsic
def ratio(_: Any, above: Any, below: Any) -> Any:
    """above / below in the lanes where below is positive, and 0 in the others."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        zero = values[0].type(None)
        return builder.select(builder.fcmp_ordered(">", values[1], zero), builder.fdiv(*values), zero)

    return above(above, below), emit


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """The position of the lowest set bit."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.cttz(values[0], ir.IntType(1)(1))


@intrinsic
def bit_count(_: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])


@intrinsic
def difference(_: Any, left: Any, right: Any) -> Any:
    """left − right in float64, never merged into the sum around it, where it could cancel."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.fsub(*values, flags=("nsz",))

    return types.float64(types.float64, types.float64), emit


def _arithmetic(operations: tuple[Callable[..., Any], ...], instruction: str) -> None:
    def result(_: Any) -> Any:
        return lambda left, right: next((kind for kind in (left, right) if isinstance(kind, Vector)), None)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = [_as_vector(context, builder, value, kind, signature.return_type) for value, kind in pairs]
        return getattr(builder, instruction)(*operands, flags=("contract",))

    for operation in operations:
        type_callable(operation)(result)
        for kinds in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
            lower_builtin(operation, *kinds)(emit)


_arithmetic((operator.add, operator.iadd), "fadd")
_arithmetic((operator.sub, operator.isub), "fsub")
_arithmetic((operator.mul, operator.imul), "fmul")


@type_callable(abs)
def _abs_type(_: Any) -> Any:
    return lambda value: value if isinstance(value, Vector) else None


@lower_builtin(abs, Vector)
def _abs(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return call(builder, f"llvm.fabs.{_suffix(signature.return_type)}", values[0].type, values[0])
