"""Sweeps over the rows of a sparse matrix: Gauss–Seidel, and the other steps of a multigrid cycle.

A sweep is a recurrence, so threads share the vectors and not the rows. Vectors come as (1, n) for
one, or as the panels (count, n, 8) of `dense/_panels.py`, whose eight lanes share each index.
"""

from functools import reduce
from typing import Any, TypeAlias

from llvmlite import ir
from numba import prange, types
from numba.core import cgutils

from ..compiling._compile import instruction, kernel, serial
from ..compiling._intrinsics import LANES, UNROLL, splat, unrolled
from ..compiling._types import Floats, Ints

Rows: TypeAlias = tuple[Ints, Ints, Ints, Floats]  # Each row's start and end; columns; values.

_I64, _DOUBLE = ir.IntType(64), ir.DoubleType()
_FAST = ["contract"]


class _Lanes:
    """Emits code for a vector, or for a panel."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self._builder, self._wide = builder, signature.args[2].ndim == 2
        self.kind = ir.VectorType(_DOUBLE, LANES) if self._wide else _DOUBLE
        self._indices, self._values, *self._vectors = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args, arguments, strict=True)
            if isinstance(kind, types.Array)
        )

    def spread(self, number: Any) -> Any:
        return splat(self._builder, number) if self._wide else number

    def at(self, which: int, row: Any) -> Any:
        data = self._builder.bitcast(self._vectors[which], self.kind.as_pointer())
        return self._builder.gep(data, [row])

    def entry(self, k: Any, shift: Any) -> tuple[Any, Any]:
        """The place in the first vector of index k, and value k + shift."""
        builder = self._builder
        index = builder.zext(builder.load(builder.gep(self._indices, [k])), _I64)
        value = builder.load(builder.gep(self._values, [builder.add(k, shift)]))
        return self.at(0, index), self.spread(value)


_WHERE = types.UniTuple(types.int64, 4)  # i, the first k, the end of k, and the shift.


@instruction
def gather_row(
    _typing: Any, indices: Any, values: Any, X: Any, B: Any, out: Any, where: Any, a: Any, b: Any
) -> Any:
    """out[i] = a·(b·B[i] − Σₖ values[k + shift]·X[indices[k]])."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _Lanes(context, builder, signature, arguments)
        i, first, end, shift = cgutils.unpack_tuple(builder, arguments[5])
        start = builder.fmul(lanes.spread(arguments[7]), builder.load(lanes.at(1, i), align=8))
        zeros = [lanes.spread(_DOUBLE(0))] * (UNROLL - 1)
        sums = [cgutils.alloca_once_value(builder, value) for value in (start, *zeros)]

        def subtract(ks: list[Any]) -> None:
            for k, total in zip(ks, sums, strict=False):
                place, value = lanes.entry(k, shift)
                term = builder.fmul(value, builder.load(place, align=8), flags=_FAST)
                builder.store(builder.fsub(builder.load(total), term, flags=_FAST), total)

        unrolled(builder, first, end, subtract)
        total = reduce(builder.fadd, map(builder.load, sums[::-1]))
        result = builder.fmul(lanes.spread(arguments[6]), total)
        builder.store(result, lanes.at(2, i), align=8)

    return types.void(indices, values, X, B, out, _WHERE, types.float64, types.float64), generate


@instruction
def scatter_row(_typing: Any, indices: Any, values: Any, X: Any, where: Any) -> Any:
    """X[indices[k]] −= values[k + shift]·X[i], for each k."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _Lanes(context, builder, signature, arguments)
        i, first, end, shift = cgutils.unpack_tuple(builder, arguments[3])
        source = builder.load(lanes.at(0, i), align=8)

        def subtract(ks: list[Any]) -> None:
            for place, value in [lanes.entry(k, shift) for k in ks]:
                term = builder.fmul(value, source, flags=_FAST)
                result = builder.fsub(builder.load(place, align=8), term, flags=_FAST)
                builder.store(result, place, align=8)

        unrolled(builder, first, end, subtract)

    return types.void(indices, values, X, _WHERE), generate


@serial
def _sweep(
    rows: Rows, scales: Floats, X: Floats, b: float, B: Floats, out: Floats, backwards: bool
) -> None:
    starts, ends, indices, values = rows
    for step in range(len(out)):
        i = len(out) - 1 - step if backwards else step
        scale = scales[i] if scales.size else 1.0
        gather_row(indices, values, X, B, out, (i, starts[i], ends[i], 0), scale, b)


@kernel
def sweep(
    rows: Rows, scales: Floats, X: Floats, b: float, B: Floats, out: Floats, backwards: bool
) -> None:
    """out = scales·(b·B − rows·X), row by row. X and B may be `out`. Empty scales are one."""
    starts, ends, indices, values = rows
    for p in prange(len(out)):
        _sweep((starts, ends, indices, values), scales, X[p], b, B[p], out[p], backwards)
