"""Loops over the entries that one row has in one block of pixels, for a cache line of slices.

`pixels` and `rows` hold one cache line for each pixel of the block and each row of the matrix: 16
slices in single precision, or 8 in double. A pixel's place is counted in words of 8 bytes, which
an address can scale by without an instruction of its own.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..compiling._compile import instruction
from ..compiling._intrinsics import UNROLL, emit_prefetch, splat, unrolled

LINE, WORD = 64, 8  # Bytes.
_I64 = ir.IntType(64)
_AHEAD = 1024  # Entries to fetch ahead.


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

    def value(self, k: Any) -> Any:
        value = self._builder.load(self._builder.gep(self._values, [k]))
        value = self._context.cast(self._builder, value, self._kinds[1].dtype, self._kinds[2].dtype)
        return splat(self._builder, value, self.vector.count)

    def add_product(self, target: Any, first: Any, second: Any) -> None:
        builder, flags = self._builder, ["contract"]
        term = builder.fmul(first, second, flags=flags)
        total = builder.fadd(builder.load(target, align=4), term, flags=flags)
        builder.store(total, target, align=4)

    def each(self, body: Callable[[int, Any, Any], None]) -> None:
        """Gives `body` a lane of the unrolled loop, a pixel and a value.

        These are all loaded first, since a load may wait for the address of every earlier store.
        """
        builder = self._builder

        def fetch(k: Any) -> None:
            for array in (self._places, self._values):
                emit_prefetch(builder, builder.gep(array, [builder.add(k, _I64(_AHEAD))]))

        def some(ks: list[Any]) -> None:
            for u, entry in enumerate([(self.pixel(k), self.value(k)) for k in ks]):
                body(u, *entry)

        unrolled(builder, self._start, self._stop, some, fetch)


@instruction
def segment_dot(
    _typing: Any, places: Any, values: Any, pixels: Any, rows: Any, start: Any, stop: Any, row: Any
) -> Any:
    """rows[row] += Σ values[k]·pixels[places[k]]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        s = _Segment(context, builder, signature, arguments)
        sums = [cgutils.alloca_once_value(builder, s.vector(None)) for _ in range(UNROLL)]
        s.each(lambda u, pixel, value: s.add_product(sums[u], value, builder.load(pixel, align=4)))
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
        s.each(lambda _, pixel, value: s.add_product(pixel, value, factor))

    return types.void(places, values, pixels, rows, *[types.int64] * 3), generate
