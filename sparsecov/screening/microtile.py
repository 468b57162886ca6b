"""The innermost int8 product, written as LLVM IR: ROWS × PANEL entries of Ŝ in registers, compared and dropped.

Samples are packed four to a 32-bit word, as [step, variable in panel]. The instructions multiply unsigned by
signed bytes, so the columns come with an offset added, and each accumulator starts from the correction for it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, registry
from numba.extending import intrinsic

from sparsecov.runtime.simd import address, call, spread

PANEL = 48
ROWS = 8
_I8, _I16, _I32, _I64, _F32 = ir.IntType(8), ir.IntType(16), ir.IntType(32), ir.IntType(64), ir.FloatType()


def _vnni(builder: Any, total: Any, columns: list[Any], rows: list[Any]) -> Any:
    operand = ir.VectorType(_I8, 64) if binding.llvm_version_info >= (22,) else total.type
    pair = builder.bitcast(columns[0], operand), builder.bitcast(rows[0], operand)
    return call(builder, "llvm.x86.avx512.vpdpbusd.512", total.type, total, *pair)


def _avx2(builder: Any, total: Any, columns: list[Any], rows: list[Any]) -> Any:
    """With 7-bit values, the sum of two steps fits 16 bits: 4 · 127 · 63 < 2¹⁵."""
    operand, halves = ir.VectorType(_I8, 32), ir.VectorType(_I16, 16)
    first, second = (
        call(builder, "llvm.x86.avx2.pmadd.ub.sw", halves, builder.bitcast(a, operand), builder.bitcast(b, operand))
        for a, b in zip(columns, rows, strict=True)
    )
    widened = call(builder, "llvm.x86.avx2.pmadd.wd", total.type, builder.add(first, second), halves([1] * 16))
    return builder.add(total, widened)


class InstructionSet(NamedTuple):
    """Values lie in ±`levels`. `rows` × `vectors` accumulators of `lanes` take `steps` words at a time."""

    feature: str
    levels: int
    rows: int
    vectors: int
    lanes: int
    steps: int
    multiply: Callable[..., Any]

    def is_available(self) -> bool:
        """Whether numba compiles for a processor that has it. NUMBA_CPU_FEATURES can mask features."""
        return f"+{self.feature}" in registry.cpu_target.target_context.codegen().magic_tuple()[2].split(",")


INSTRUCTION_SETS = {
    "vnni": InstructionSet("avx512vnni", 127, 8, 3, 16, 1, _vnni),
    "avx2": InstructionSet("avx2", 63, 4, 2, 8, 2, _avx2),
}


def _emit_part(builder: Any, unit: InstructionSet, pointers: list[Any], steps: Any, row: int, column: int) -> list[Any]:
    """IR for one register tile. Returns each of its rows' hits, as bits at the columns' positions."""
    rows, columns, starts, limits, scales = pointers
    words, floats = ir.VectorType(_I32, unit.lanes), ir.VectorType(_F32, unit.lanes)

    def scalar(base: Any, offset: int) -> Any:
        return spread(builder, builder.load(builder.gep(base, [_I64(offset)])), unit.lanes)

    def vector(base: Any, offset: int, kind: Any) -> Any:
        return builder.load(builder.bitcast(builder.gep(base, [_I64(offset)]), kind.as_pointer()), align=4)

    offsets = [column + v * unit.lanes for v in range(unit.vectors)]
    totals = [[cgutils.alloca_once_value(builder, scalar(starts, row + r)) for _ in offsets] for r in range(unit.rows)]
    with cgutils.for_range_slice(builder, _I64(0), builder.mul(steps, _I64(PANEL)), _I64(unit.steps * PANEL)) as (
        at,
        _,
    ):
        down, across = builder.gep(rows, [at]), builder.gep(columns, [at])
        loaded = [[vector(across, s * PANEL + offset, words) for s in range(unit.steps)] for offset in offsets]
        for r in range(unit.rows):
            repeated = [scalar(down, s * PANEL + row + r) for s in range(unit.steps)]
            for total, operands in zip(totals[r], loaded, strict=True):
                builder.store(unit.multiply(builder, builder.load(total), operands, repeated), total)

    masks = []
    for r in range(unit.rows):
        mask = _I64(0)
        for total, offset in zip(totals[r], offsets, strict=True):
            size = call(builder, f"llvm.fabs.v{unit.lanes}f32", floats, builder.sitofp(builder.load(total), floats))
            hit = builder.fcmp_ordered(">", builder.fmul(size, vector(scales, offset, floats)), scalar(limits, row + r))
            bits = builder.zext(builder.bitcast(hit, ir.IntType(unit.lanes)), _I64)
            mask = builder.or_(mask, builder.shl(bits, _I64(offset)))
        masks.append(mask)
    return masks


def _microtile(unit: InstructionSet) -> Any:
    @intrinsic
    def product(_: Any, rows: Any, columns: Any, starts: Any, limits: Any, scales: Any, masks: Any, steps: Any) -> Any:
        """Set bit j of masks[i] where |starts[i] + rows[:, i]·columns[:, j]|·scales[j] > limits[i].

        Returns the union of the masks.
        """

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if not unit.is_available():
                return _I64(0)
            elements = _I32, _I32, _I32, _F32, _F32, _I64
            *pointers, output = (
                address(context, builder, kind, value, _I64(0), element)
                for kind, value, element in zip(signature.args, values, elements, strict=False)
            )
            hits, union = [_I64(0)] * ROWS, _I64(0)
            for row in range(0, ROWS, unit.rows):
                for column in range(0, PANEL, unit.vectors * unit.lanes):
                    for r, mask in enumerate(_emit_part(builder, unit, pointers, values[-1], row, column), row):
                        hits[r] = builder.or_(hits[r], mask)
            for r, mask in enumerate(hits):
                builder.store(mask, builder.gep(output, [_I64(r)]))
                union = builder.or_(union, mask)
            return union

        return types.int64(rows, columns, starts, limits, scales, masks, types.intp), emit

    return product


vnni_product = _microtile(INSTRUCTION_SETS["vnni"])
avx2_product = _microtile(INSTRUCTION_SETS["avx2"])
