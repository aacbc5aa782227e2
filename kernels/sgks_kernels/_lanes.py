"""Loops over the tiles of one row, eight single-precision lanes at a time.

They are written in LLVM's own vector types, which it lowers to whatever the processor has. `pairs`
holds 16 numbers for each tile: eight of x, then eight of the result, so both share a cache line.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ._compile import instruction
from ._intrinsics import LANES, emit_prefetch, splat

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_UNROLL = 4  # Tiles in a cache line of values, and independent sums that hide their latency.
_AHEAD = 768  # Tiles to fetch ahead; the hardware's own prefetcher pauses between rows.


class _Row:
    """Emits the code for tiles start to stop. The arguments come in the order of the intrinsics."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self._start, self._stop, self._shift = arguments[3:6]
        self._tiles, self._values, self._pairs = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:3], arguments[:3], strict=True)
        )
        self._element = context.get_data_type(signature.args[1].dtype)

    def address(self, k: Any) -> Any:
        first = self.builder.gep(self._values, [self.builder.mul(k, _I64(LANES))])
        return self.builder.bitcast(first, ir.VectorType(self._element, LANES).as_pointer())

    def values(self, k: Any) -> Any:
        return self.builder.sitofp(self.builder.load(self.address(k), align=2), _VECTOR)

    def pair(self, k: Any, half: int) -> Any:
        builder = self.builder
        tile = builder.zext(builder.load(builder.gep(self._tiles, [k])), _I64)
        at = builder.add(builder.mul(tile, _I64(2 * LANES)), _I64(half * LANES))
        origin = builder.gep(self._pairs, [self._shift])
        return builder.bitcast(builder.gep(origin, [at]), _VECTOR.as_pointer())

    def add_product(self, target: Any, first: Any, second: Any) -> None:
        builder, flags = self.builder, ["contract"]
        total = builder.fadd(
            builder.load(target, align=4), builder.fmul(first, second, flags=flags), flags=flags
        )
        builder.store(total, target, align=4)

    def each(self, body: Callable[[Any, int], None], ahead: int, numbers: int = 0) -> None:
        """Fetches the values, and the tiles' numbers, that many tiles ahead."""
        builder = self.builder
        rest = builder.urem(builder.sub(self._stop, self._start), _I64(_UNROLL))
        middle = builder.sub(self._stop, rest)
        with cgutils.for_range_slice(builder, self._start, middle, _I64(_UNROLL)) as (k, _):
            emit_prefetch(builder, self.address(builder.add(k, _I64(ahead))))
            if numbers:
                emit_prefetch(builder, builder.gep(self._tiles, [builder.add(k, _I64(numbers))]))
            for u in range(_UNROLL):
                body(builder.add(k, _I64(u)), u)
        with cgutils.for_range_slice(builder, middle, self._stop, _I64(1)) as (k, _):
            body(k, 0)


def _halves(builder: Any, vector: Any) -> Any:
    """The sum of a vector's two halves."""
    half = vector.type.count // 2
    picks = (ir.Constant(ir.VectorType(_I32, half), list(range(at, at + half))) for at in (0, half))
    return builder.fadd(*(builder.shuffle_vector(vector, vector, pick) for pick in picks))


@instruction
def row_dot(
    _typing: Any, tiles: Any, values: Any, pairs: Any, start: Any, stop: Any, shift: Any
) -> Any:
    """The sum of the tiles' values times x, where tile t's pair starts at pairs[shift + 16t]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row, zero = _Row(context, builder, signature, arguments), _VECTOR([0.0] * LANES)
        sums = [cgutils.alloca_once_value(builder, zero) for _ in range(_UNROLL)]

        def body(k: Any, u: int) -> None:
            row.add_product(sums[u], row.values(k), builder.load(row.pair(k, 0), align=4))

        row.each(body, _AHEAD // 2, _AHEAD * 4 // 3)
        a, b, c, d = map(builder.load, sums)
        total = builder.fadd(builder.fadd(a, b), builder.fadd(c, d))
        while total.type.count > 1:
            total = _halves(builder, total)
        return builder.extract_element(total, _I32(0))

    return types.float32(tiles, values, pairs, types.int64, types.int64, types.int64), generate


@instruction
def row_scatter(
    _typing: Any, tiles: Any, values: Any, pairs: Any, start: Any, stop: Any, shift: Any, c: Any
) -> Any:
    """Add c times the tiles' values to the result."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        row, factor = _Row(context, builder, signature, arguments), splat(builder, arguments[6])
        row.each(lambda k, _: row.add_product(row.pair(k, 1), row.values(k), factor), _AHEAD)

    return types.void(tiles, values, pairs, *[types.int64] * 3, types.float32), generate


@instruction
def row_take(
    _typing: Any, tiles: Any, values: Any, pairs: Any, start: Any, stop: Any, shift: Any, c: Any
) -> Any:
    """Move the tiles of x into single-precision values, and add c·x² to the result."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        row, factor = _Row(context, builder, signature, arguments), splat(builder, arguments[6])

        def body(k: Any, _: int) -> None:
            source = row.pair(k, 0)
            x = builder.load(source, align=4)
            builder.store(_VECTOR([0.0] * LANES), source, align=4)
            builder.store(x, row.address(k), align=4)
            row.add_product(row.pair(k, 1), x, builder.fmul(x, factor))

        row.each(body, 0)

    return types.void(tiles, values, pairs, *[types.int64] * 3, types.float32), generate
