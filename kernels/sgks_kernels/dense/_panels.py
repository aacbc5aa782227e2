"""The product of a dense matrix, or of its transpose, with a block of vectors.

A block is stored as panels: `block[p, i, lane]` is entry i of vector 8p + lane. Each entry of the
matrix is then read once for sixteen vectors, and converted to their precision on the way.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import prange, types
from numba.core import cgutils

from ..compiling._compile import instruction, kernel, serial
from ..compiling._intrinsics import LANES, splat
from ..compiling._types import Floats

_SUMS = 20  # Bytes of sums in each lane: with two panels they fill ten 256-bit registers.
# The rows of the result and the terms of each sum that are taken together, so that both blocks stay
# in the cache and the matrix is read in long stretches: for a matrix, and for its transpose.
_ALONG, _ACROSS = (60, 2048), (1500, 16)

_I64 = ir.IntType(64)


@instruction
def panel_update(_typing: Any, A: Any, X: Any, out: Any, where: Any) -> Any:
    """out[p + q, i + r] += Σₜ A.flat[(i + r)·down + t·along]·X[p + q, t], for q of 0 and 1.

    `where` is (p, i, the end of i + r, down, along, the first t, the end of t). The auto-vectoriser
    would not keep the sums in registers.
    """
    height = _SUMS * 8 // X.dtype.bitwidth

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        matrix, source, target = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip((A, X, out), arguments, strict=False)
        )
        p, i, end, down, along, first, last = cgutils.unpack_tuple(builder, arguments[3])
        number = context.get_value_type(X.dtype)
        vector = ir.VectorType(number, LANES)

        def line(block: Any, q: int, row: Any) -> Any:
            length = builder.extract_value(block.shape, 1)
            at = builder.add(builder.mul(builder.add(p, _I64(q)), length), row)
            return builder.gep(builder.bitcast(block.data, vector.as_pointer()), [at])

        # Rows beyond the end repeat the last one, and store the same values.
        final, rows = builder.sub(end, _I64(1)), [builder.add(i, _I64(r)) for r in range(height)]
        rows = [builder.select(builder.icmp_signed("<", r, end), r, final) for r in rows]
        starts = [builder.gep(matrix.data, [builder.mul(row, down)]) for row in rows]
        places = [[line(target, q, row) for q in (0, 1)] for row in rows]
        sums = [
            [cgutils.alloca_once_value(builder, builder.load(at, align=4)) for at in pair]
            for pair in places
        ]
        with cgutils.for_range_slice(builder, first, last, _I64(1)) as (t, _):
            terms = [builder.load(line(source, q, t), align=4) for q in (0, 1)]
            for start, pair in zip(starts, sums, strict=True):
                entry = builder.load(builder.gep(start, [builder.mul(t, along)]))
                entry = splat(builder, context.cast(builder, entry, A.dtype, X.dtype))
                for term, total in zip(terms, pair, strict=True):
                    product = builder.fmul(entry, term, flags=["contract"])
                    builder.store(
                        builder.fadd(builder.load(total), product, flags=["contract"]), total
                    )
        for pair, totals in zip(places, sums, strict=True):
            for at, total in zip(pair, totals, strict=True):
                builder.store(builder.load(total), at, align=4)

    if X.dtype != out.dtype or {A.layout, X.layout, out.layout} != {"C"}:
        return None
    return types.void(A, X, out, types.UniTuple(types.int64, 7)), generate


@serial
def _stretch(A: Floats, transposed: bool, X: Floats, out: Floats, first: int, end: int) -> None:
    down, along = (1, A.shape[1]) if transposed else (A.shape[1], 1)
    terms, height = _ACROSS[1] if transposed else _ALONG[1], _SUMS // X.itemsize
    for start in range(0, X.shape[1], terms):
        stop = min(start + terms, X.shape[1])
        for p in range(0, len(X), 2):
            for i in range(first, end, height):
                panel_update(A, X, out, (p, i, end, down, along, start, stop))


@kernel
def dense_panels(A: Floats, transposed: bool, X: Floats, out: Floats) -> None:
    """out += AX or AᵀX, for A in C order and an even number of panels.

    `out` may be shorter than the product, and then gets its first rows.
    """
    rows = out.shape[1]
    size = min(_ACROSS[0] if transposed else _ALONG[0], 10 * -(-rows // 80))
    for part in prange(-(-rows // size)):
        first = np.int64(part) * size
        _stretch(A, transposed, X, out, first, min(first + size, rows))
