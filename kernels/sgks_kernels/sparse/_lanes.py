"""Loops over the tiles of one row, eight single-precision lanes at a time.

They are written in LLVM's own vector types, which it lowers to whatever the processor has. `pairs`
holds 16 numbers for each tile: eight of x, then eight of the result, so both share a cache line.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..compiling._compile import instruction
from ..compiling._intrinsics import LANES, UNROLL, emit_prefetch, splat, unrolled

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
# Tiles whose values, and whose numbers, are fetched ahead. The hardware's prefetcher is too late.
_AHEAD, _NUMBERS_AHEAD = 384, 1024


def _nothing() -> None:
    """Emits no code."""


class _Row:
    """Emits the code for single tiles. The arguments come in the order of the intrinsics."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder, self._shift = builder, arguments[5]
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

    def sum(self, at: Any, first: Any, second: Any) -> Any:
        """The vector at an address, plus a product."""
        builder, flags = self.builder, ["contract"]
        product = builder.fmul(first, second, flags=flags)
        return builder.fadd(builder.load(at, align=4), product, flags=flags)

    def fetch(self, k: Any) -> None:
        builder = self.builder
        emit_prefetch(builder, self.address(builder.add(k, _I64(_AHEAD))))
        emit_prefetch(builder, builder.gep(self._tiles, [builder.add(k, _I64(_NUMBERS_AHEAD))]))

    def scatter(self, ks: list[Any], factor: Any, meanwhile: Callable[[], None] = _nothing) -> None:
        """A row's tiles differ, so all loads can precede the stores that they would wait for."""
        targets = [self.pair(k, 1) for k in ks]
        meanwhile()
        totals = [self.sum(at, self.values(k), factor) for at, k in zip(targets, ks, strict=True)]
        for at, total in zip(targets, totals, strict=True):
            self.builder.store(total, at, align=4)


def _halves(builder: Any, vector: Any) -> Any:
    """The sum of a vector's two halves."""
    half = vector.type.count // 2
    picks = (ir.Constant(ir.VectorType(_I32, half), list(range(at, at + half))) for at in (0, half))
    return builder.fadd(*(builder.shuffle_vector(vector, vector, pick) for pick in picks))


@instruction
def row_pass(
    _typing: Any,
    tiles: Any,
    values: Any,
    pairs: Any,
    start: Any,
    stop: Any,
    shift: Any,
    c: Any,
    first: Any,
    end: Any,
) -> Any:
    """The sum of tiles start to stop times x. Also adds c times tiles first to end to the result.

    Tile t's pair starts at pairs[shift + 16t]. The second row is the one before, which is still in
    cache. Taken in one loop, its arithmetic hides the wait for the first row's values.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row, factor = _Row(context, builder, signature, arguments), splat(builder, arguments[6])
        (start, stop), (first, end) = arguments[3:5], arguments[7:9]
        sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in range(UNROLL)]
        lag = builder.sub(first, start)

        def dot(ks: list[Any]) -> None:
            for total, k in zip(sums, ks, strict=False):
                x = builder.load(row.pair(k, 0), align=4)
                builder.store(row.sum(total, row.values(k), x), total)

        def both(ks: list[Any]) -> None:
            row.scatter([builder.add(k, lag) for k in ks], factor, lambda: dot(ks))

        lengths = builder.sub(stop, start), builder.sub(end, first)
        shorter = builder.select(builder.icmp_signed("<", *lengths), *lengths)
        middle = builder.add(start, builder.and_(shorter, _I64(-UNROLL)))
        unrolled(builder, start, middle, both, row.fetch, rest=False)
        unrolled(builder, middle, stop, dot, row.fetch)
        unrolled(
            builder, builder.add(middle, lag), end, lambda ks: row.scatter(ks, factor), row.fetch
        )
        a, b, c, d = map(builder.load, sums)
        total = builder.fadd(builder.fadd(a, b), builder.fadd(c, d))
        while total.type.count > 1:
            total = _halves(builder, total)
        return builder.extract_element(total, _I32(0))

    long = types.int64
    return types.float32(tiles, values, pairs, *[long] * 3, types.float32, long, long), generate


@instruction
def row_take(
    _typing: Any, tiles: Any, values: Any, pairs: Any, start: Any, stop: Any, shift: Any
) -> Any:
    """Move the tiles of x into single-precision values, and add x² to the result."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        row = _Row(context, builder, signature, arguments)

        def take(ks: list[Any]) -> None:
            places = [(row.pair(k, 0), row.pair(k, 1)) for k in ks]
            for k, (source, target) in zip(ks, places, strict=True):
                x = builder.load(source, align=4)
                builder.store(row.sum(target, x, x), target, align=4)
                builder.store(_VECTOR(None), source, align=4)
                builder.store(x, row.address(k), align=4)

        unrolled(builder, arguments[3], arguments[4], take)

    return types.void(tiles, values, pairs, *[types.int64] * 3), generate
