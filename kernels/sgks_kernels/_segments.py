"""Loops over the entries that one row has in one block of pixels, for a cache line of slices.

`pixels` and `rows` hold one cache line for each pixel of the block and each row of the matrix: 16
slices in single precision, or 8 in double. A pixel's place is counted in words of 8 bytes, which
an address can scale by without an instruction of its own.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ._compile import instruction
from ._intrinsics import splat

LINE, WORD = 64, 8  # Bytes.
_I64 = ir.IntType(64)
_UNROLL = 4  # Independent sums, which hide their latency.


class _Segment:
    """Emits the code for entries start to stop. The arguments are those of the intrinsics."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self._context, self._builder, self._kinds = context, builder, signature.args
        self._places, self._values, pixels, rows = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:4], arguments[:4], strict=True)
        )
        self._start, self._stop, row = arguments[4:]
        number = self._kinds[2].dtype
        self.vector = ir.VectorType(context.get_data_type(number), 8 * LINE // number.bitwidth)
        self._words = builder.bitcast(pixels, _I64.as_pointer())
        self.row = builder.gep(builder.bitcast(rows, self.vector.as_pointer()), [row])

    def pixel(self, k: Any) -> Any:
        builder = self._builder
        place = builder.zext(builder.load(builder.gep(self._places, [k])), _I64)
        return builder.bitcast(builder.gep(self._words, [place]), self.vector.as_pointer())

    def add_product(self, target: Any, k: Any, vector: Any) -> None:
        """target += values[k]·vector."""
        builder, flags = self._builder, ["contract"]
        value = builder.load(builder.gep(self._values, [k]))
        value = self._context.cast(builder, value, self._kinds[1].dtype, self._kinds[2].dtype)
        term = builder.fmul(splat(builder, value, self.vector.count), vector, flags=flags)
        total = builder.fadd(builder.load(target, align=4), term, flags=flags)
        builder.store(total, target, align=4)

    def each(self, body: Any) -> None:
        builder = self._builder
        rest = builder.urem(builder.sub(self._stop, self._start), _I64(_UNROLL))
        middle = builder.sub(self._stop, rest)
        with cgutils.for_range_slice(builder, self._start, middle, _I64(_UNROLL)) as (k, _):
            for u in range(_UNROLL):
                body(builder.add(k, _I64(u)), u)
        with cgutils.for_range_slice(builder, middle, self._stop, _I64(1)) as (k, _):
            body(k, 0)


@instruction
def segment_dot(
    _typing: Any, places: Any, values: Any, pixels: Any, rows: Any, start: Any, stop: Any, row: Any
) -> Any:
    """rows[row] += Σ values[k]·pixels[places[k]]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        s = _Segment(context, builder, signature, arguments)
        sums = [cgutils.alloca_once_value(builder, s.vector(None)) for _ in range(_UNROLL)]
        s.each(lambda k, u: s.add_product(sums[u], k, builder.load(s.pixel(k), align=4)))
        a, b, c, d = map(builder.load, sums)
        total = builder.fadd(builder.fadd(a, b), builder.fadd(c, d))
        builder.store(builder.fadd(builder.load(s.row, align=4), total), s.row, align=4)

    return types.void(places, values, pixels, rows, *[types.int64] * 3), generate


@instruction
def segment_scatter(
    _typing: Any, places: Any, values: Any, pixels: Any, rows: Any, start: Any, stop: Any, row: Any
) -> Any:
    """pixels[places[k]] += values[k]·rows[row]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        s = _Segment(context, builder, signature, arguments)
        factor = builder.load(s.row, align=4)
        s.each(lambda k, _: s.add_product(s.pixel(k), k, factor))

    return types.void(places, values, pixels, rows, *[types.int64] * 3), generate
