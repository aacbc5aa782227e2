"""Interpolation in a band of a complex grid, and its transpose, in LLVM's vector types.

A point's value is a weighted sum over the TAPS × TAPS patch whose corner is the whole part of its
position. Positions are integers with POINT bits after the point, so both directions see the same.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types

from ..compiling._compile import instruction
from ..compiling._intrinsics import pick, splat

TAPS = 6  # On a grid 1.25 times as fine as it must be, these interpolate to 2e-4.
BAND = 32  # Columns. A band of a 2048² image then stays in the cache of one core.
POINT = 32
TABLE = 12  # Bits of a position that choose its weights. Their rounding errs by 1e-4.

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_FUSED = ["contract"]


class _Patch:
    """Emits the loads of one patch. The arguments come in the order of the intrinsics."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        band, table = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:2], arguments[:2], strict=True)
        )
        self._builder, self._real = builder, context.get_data_type(signature.args[1].dtype)
        row, column = (builder.lshr(position, _I64(POINT)) for position in arguments[2:4])
        self._corner = builder.gep(band, [builder.add(builder.mul(row, _I64(BAND)), column)])
        self._down, across = (self._weights(table, position) for position in arguments[2:4])
        weights = builder.load(self._vector(across, TAPS), align=4)
        self.across = pick(builder, weights, [lane // 2 for lane in range(2 * TAPS)])

    def _weights(self, table: Any, position: Any) -> Any:
        builder = self._builder
        entry = builder.and_(builder.lshr(position, _I64(POINT - TABLE)), _I64(2**TABLE - 1))
        return builder.gep(table, [builder.mul(entry, _I64(TAPS))])

    def _vector(self, pointer: Any, lanes: int) -> Any:
        return self._builder.bitcast(pointer, ir.VectorType(self._real, lanes).as_pointer())

    def rows(self) -> Iterator[tuple[Any, Any]]:
        """The address of each row, and its weight in every lane."""
        builder = self._builder
        for tap in range(TAPS):
            weight = builder.load(builder.gep(self._down, [_I64(tap)]))
            address = self._vector(builder.gep(self._corner, [_I64(tap * BAND)]), 2 * TAPS)
            yield address, splat(builder, weight, 2 * TAPS)


@instruction
def patch_sum(_typing: Any, band: Any, table: Any, down: Any, across: Any) -> Any:
    """The value at a position."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        patch, total = _Patch(context, builder, signature, arguments), None
        for address, weight in patch.rows():
            term = builder.fmul(builder.load(address, align=4), weight, flags=_FUSED)
            total = term if total is None else builder.fadd(total, term, flags=_FUSED)
        total = builder.fmul(total, patch.across)
        a, b, c = (pick(builder, total, range(at, at + 4)) for at in range(0, 2 * TAPS, 4))
        pairs = builder.fadd(builder.fadd(a, b), c)
        pair = builder.fadd(pick(builder, pairs, (0, 1)), pick(builder, pairs, (2, 3)))
        value = context.make_complex(builder, band.dtype)
        value.real, value.imag = (builder.extract_element(pair, _I32(lane)) for lane in (0, 1))
        return value._getvalue()

    return band.dtype(band, table, types.int64, types.int64), generate


@instruction
def patch_add(_typing: Any, band: Any, table: Any, down: Any, across: Any, value: Any) -> Any:
    """Spread a value over the patch of a position."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        patch = _Patch(context, builder, signature, arguments)
        number = context.make_complex(builder, band.dtype, arguments[4])
        pair = builder.insert_element(splat(builder, number.real, 2), number.imag, _I32(1))
        line = builder.fmul(pick(builder, pair, (0, 1) * TAPS), patch.across)
        for address, weight in list(patch.rows()):
            term = builder.fmul(line, weight, flags=_FUSED)
            total = builder.fadd(builder.load(address, align=4), term, flags=_FUSED)
            builder.store(total, address, align=4)

    return types.void(band, table, types.int64, types.int64, band.dtype), generate
