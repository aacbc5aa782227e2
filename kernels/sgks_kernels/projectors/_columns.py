"""Loops along the axis of a cone-beam scan, in LLVM's vector types.

Both take a tuple of weights, so that one pass serves all the columns of cells that a column of
voxels shades. Columns are rows of a 2-D array here, and their length is a multiple of LANES.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..compiling._compile import instruction
from ..compiling._intrinsics import pick, splat

LANES = 4

_I32, _I64, _DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()
_VECTOR, _PAIR = ir.VectorType(_DOUBLE, LANES), ir.VectorType(_DOUBLE, 2)
_WORDS = ir.VectorType(_I64, LANES)
_ONE = 0x3FF << 52  # The bits of 1.0. With 52 more below them, they are 1 plus a fraction.
_FUSED = ["contract"]


class _Columns:
    """Emits the loops. Its arguments are the intrinsics' first four."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        line, columns = (
            context.make_array(kind)(context, builder, array)
            for kind, array in zip(signature.args[:2], arguments[:2], strict=True)
        )
        self.builder, self.line = builder, line.data
        self.length = builder.extract_value(columns.shape, 1)
        self.weighted, first = [], builder.mul(arguments[2], self.length)
        for weight in cgutils.unpack_tuple(builder, arguments[3]):
            self.weighted.append(
                (builder.gep(columns.data, [first]), splat(builder, weight, LANES))
            )
            first = builder.add(first, self.length)

    def along(self, start: Any, stop: Any) -> Iterator[Any]:
        """Emits a loop around the code of its one turn."""
        with cgutils.for_range_slice(self.builder, start, stop, _I64(LANES)) as (at, _):
            yield at

    def address(self, data: Any, at: Any, kind: Any = _VECTOR) -> Any:
        return self.builder.bitcast(self.builder.gep(data, [at]), kind.as_pointer())

    def load(self, data: Any, at: Any, kind: Any = _VECTOR) -> Any:
        return self.builder.load(self.address(data, at, kind), align=8)

    def plus(self, total: Any, first: Any, second: Any) -> Any:
        product = self.builder.fmul(first, second, flags=_FUSED)
        return self.builder.fadd(total, product, flags=_FUSED)

    def add(self, at: Any, values: Any) -> None:
        for column, weight in self.weighted:
            total = self.plus(self.load(column, at), weight, values)
            self.builder.store(total, self.address(column, at), align=8)

    def between(self, indices: list[Any], fractions: Any) -> Any:
        """Values of the line. Two neighbours come in one load, which is faster than gathers."""
        builder = self.builder
        a, b, c, d = (self.load(self.line, index, _PAIR) for index in indices)
        even, odd = pick(builder, a, range(4), c), pick(builder, b, range(4), d)
        low, high = pick(builder, even, (0, 4, 2, 6), odd), pick(builder, even, (1, 5, 3, 7), odd)
        return self.plus(low, fractions, builder.fsub(high, low))

    def clip(self, value: Any, low: Any, high: Any) -> Any:
        builder = self.builder
        value = builder.select(builder.fcmp_ordered(">", value, low), value, low)
        return builder.select(builder.fcmp_ordered("<", value, high), value, high)

    def clipped(self, first: Any, stop: Any, start: Any, step: Any, end: Any) -> None:
        """Add the line's values at any positions."""
        builder = self.builder
        start, step, end = (splat(builder, value, LANES) for value in (start, step, end))
        for at in self.along(first, stop):
            j = splat(builder, builder.sitofp(at, _DOUBLE), LANES)
            j = builder.fadd(j, _VECTOR([float(lane) for lane in range(LANES)]))
            position = self.clip(self.plus(start, j, step), _VECTOR(None), end)
            whole = builder.fptosi(position, ir.VectorType(_I32, LANES))
            indices = [builder.extract_element(whole, _I32(lane)) for lane in range(LANES)]
            fractions = builder.fsub(position, builder.sitofp(whole, _VECTOR))
            self.add(at, self.between([builder.zext(k, _I64) for k in indices], fractions))

    def inside(self, first: Any, stop: Any, start: Any, step: Any, end: Any) -> None:
        """The same within the line, twice as fast: positions are integers with a binary point.

        Whole parts advance in the scalar registers, and fractions, which wrap round, in a vector.
        """
        builder = self.builder
        point = builder.sub(builder.ctlz(builder.fptosi(end, _I64), cgutils.false_bit), _I64(2))
        unit = builder.sitofp(builder.shl(_I64(1), point), _DOUBLE)
        rest = builder.sub(_I64(64), point)
        start = self.plus(start, builder.sitofp(first, _DOUBLE), step)
        start, step = (
            builder.fptosi(builder.fmul(self.clip(value, _DOUBLE(0), end), unit), _I64)
            for value in (start, step)
        )
        starts, steps = (splat(builder, builder.shl(value, rest), LANES) for value in (start, step))
        starts = builder.add(starts, builder.mul(steps, _WORDS(list(range(LANES)))))
        position, tails = (cgutils.alloca_once_value(builder, value) for value in (start, starts))
        for at in self.along(first, stop):
            indices, tail = [], builder.load(tails)
            for _ in range(LANES):
                indices.append(builder.lshr(builder.load(position), point))
                builder.store(builder.add(builder.load(position), step), position)
            builder.store(builder.add(tail, builder.mul(steps, _WORDS([LANES] * LANES))), tails)
            bits = builder.or_(builder.lshr(tail, _WORDS([12] * LANES)), _WORDS([_ONE] * LANES))
            fractions = builder.fsub(builder.bitcast(bits, _VECTOR), _VECTOR([1.0] * LANES))
            self.add(at, self.between(indices, fractions))


@instruction
def blend(_typing: Any, line: Any, columns: Any, first: Any, weights: Any) -> Any:
    """line = Σ weights[k]·columns[first + k]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        loops = _Columns(context, builder, signature, arguments)
        for at in loops.along(_I64(0), loops.length):
            total = _VECTOR([-0.0] * LANES)
            for column, weight in loops.weighted:
                total = loops.plus(total, weight, loops.load(column, at))
            builder.store(total, loops.address(loops.line, at), align=8)

    return types.void(line, columns, types.int64, weights), generate


@instruction
def resample(
    _typing: Any, line: Any, columns: Any, first: Any, weights: Any, start: Any, step: Any, end: Any
) -> Any:
    """columns[first + k, j] += weights[k]·line(start + j·step), for a positive step.

    The line is linear between its entries, zero up to entry 0, and constant from entry `end` on.
    It must have a finite entry after that one.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        loops, (start, step, end) = _Columns(context, builder, signature, arguments), arguments[4:]
        length, rate = builder.sitofp(loops.length, _DOUBLE), builder.fdiv(_DOUBLE(1), step)

        def around(position: Any) -> tuple[Any, Any]:
            """Where the vector that holds the first j beyond a position starts, and ends."""
            j = builder.fmul(builder.fsub(position, start), rate)
            j = builder.fptosi(loops.clip(builder.fadd(j, _DOUBLE(1)), _DOUBLE(0), length), _I64)
            above = builder.add(j, _I64(LANES - 1))
            return builder.and_(j, _I64(-LANES)), builder.and_(above, _I64(-LANES))

        (a, b), (c, d) = around(_DOUBLE(0)), around(end)
        c = builder.select(builder.icmp_signed("<", c, b), b, c)
        loops.clipped(a, b, start, step, end)
        loops.inside(b, c, start, step, end)
        loops.clipped(c, d, start, step, end)
        total = builder.load(builder.gep(loops.line, [builder.fptosi(end, _I64)]))
        for at in loops.along(d, loops.length):
            loops.add(at, splat(builder, total, LANES))

    return types.void(line, columns, types.int64, weights, *[types.float64] * 3), generate
