"""Filtering with a few taps, line by line, between flat images of different widths."""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..compiling._compile import instruction, serial
from ..compiling._intrinsics import splat
from ..compiling._split import bounds
from ..compiling._types import Floats, Ints

Filter: TypeAlias = tuple[Ints, Floats, Ints, int]  # offsets, taps, lines and width.

_SPAN = 32  # Sums that stay in registers while all the taps pass.


@instruction
def filter_span(
    _typing: Any, source: Any, at: Any, offsets: Any, taps: Any, factor: Any, out: Any, to: Any
) -> Any:
    """`correlate` for `_SPAN` pixels. The sums have the precision of the source and the taps."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pixels, shifts, weights, target = (
            context.make_array(signature.args[k])(context, builder, arguments[k])
            for k in (0, 2, 3, 5)
        )
        kind, wide, result = (
            ir.VectorType(context.get_data_type(each), _SPAN)
            for each in (source.dtype, types.float64, out.dtype)
        )
        total = cgutils.alloca_once_value(builder, kind([0.0] * _SPAN))
        with cgutils.for_range(builder, weights.nitems) as loop:
            shift, tap = (
                builder.load(builder.gep(a.data, [loop.index])) for a in (shifts, weights)
            )
            address = builder.gep(pixels.data, [builder.add(arguments[1], shift)])
            span = builder.load(builder.bitcast(address, kind.as_pointer()), align=4)
            term = builder.fmul(span, splat(builder, tap, _SPAN), flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        sums = builder.load(total) if kind == wide else builder.fpext(builder.load(total), wide)
        sums = builder.fmul(sums, splat(builder, arguments[4], _SPAN))
        address = builder.bitcast(builder.gep(target.data, [arguments[6]]), result.as_pointer())
        builder.store(sums if result == wide else builder.fptrunc(sums, result), address, align=4)

    if taps.dtype != source.dtype or offsets.dtype != types.int64:
        return None
    return types.void(source, types.int64, offsets, taps, types.float64, out, types.int64), generate


@serial
def correlate(
    source: Floats, filter: Filter, factor: float, out: Floats, parts: int, part: int
) -> None:
    """A part of out[to + i] = factor·Σⱼ taps[j]·source[at + i + offsets[j]], for i < width.

    Each line is (at, to). The source and the taps have the same type.
    """
    offsets, taps, lines, width = filter
    lo, hi = bounds(len(lines) * width, parts, part)
    for line in range(lo // width, (hi - 1) // width + 1):
        first, end = max(lo - line * width, 0), min(hi - line * width, width)
        at, to = lines[line, 0], lines[line, 1]
        if end - first >= _SPAN:
            for start in range(first, end, _SPAN):
                i = min(start, end - _SPAN)  # The last span overlaps the one before.
                filter_span(source, at + i, offsets, taps, factor, out, to + i)
        else:
            for i in range(first, end):
                total = 0.0
                for j in range(taps.size):
                    total += taps[j] * source[at + i + offsets[j]]
                out[to + i] = factor * total
