"""Loops along the axis of a cone-beam scan, in LLVM's vector types.

Both take a tuple of weights, so that one pass serves all the columns of cells that a column of
voxels shades. Columns are rows of a 2-D array here, and their length is a multiple of LANES.
"""

import math
from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..compiling._compile import instruction
from ..compiling._intrinsics import LANES, call, pick, splat

MARGIN = 4 * LANES  # The entries before a line's start, and beyond its end.
_STEEPEST = 4  # With a shorter step, a vector that meets the line stays within those.
_PERMUTED = 1, 2  # And with these, within two aligned vectors, or any two.

_I32, _I64, _DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, LANES)
_PAIR, _WORDS = ir.VectorType(_DOUBLE, 2), ir.VectorType(_I64, LANES)
POINT = 52  # Positions are integers, with up to this many bits after the binary point.
_ONE = 0x3FF << POINT  # The bits of 1.0. With 52 more below them, they are 1 plus a fraction.
_FUSED = ["contract"]


def _words(value: int) -> Any:
    return _WORDS([value] * LANES)


class _Columns:
    """Emits the loops. Its arguments are the intrinsics' first four."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        line, columns = (
            context.make_array(kind)(context, builder, array)
            for kind, array in zip(signature.args[:2], arguments[:2], strict=True)
        )
        self.builder, self.line = builder, builder.gep(line.data, [_I64(MARGIN)])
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

    def address(self, data: Any, at: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(data, [at]), _VECTOR.as_pointer())

    def load(self, data: Any, at: Any) -> Any:
        return self.builder.load(self.address(data, at), align=8)

    def store(self, values: Any, data: Any, at: Any) -> None:
        self.builder.store(values, self.address(data, at), align=8)

    def plus(self, total: Any, first: Any, second: Any) -> Any:
        product = self.builder.fmul(first, second, flags=_FUSED)
        return self.builder.fadd(total, product, flags=_FUSED)

    def add(self, at: Any, values: Any) -> None:
        for column, weight in self.weighted:
            self.store(self.plus(self.load(column, at), weight, values), column, at)

    def paired(self, indices: list[Any]) -> tuple[Any, Any]:
        """The line there, and one further. Neighbours come in one load, which beats gathers."""
        builder = self.builder
        places = (builder.bitcast(builder.gep(self.line, [k]), _PAIR.as_pointer()) for k in indices)
        pairs = [builder.load(place, align=8) for place in places]
        a, b, c, d = (pick(builder, pairs[k], range(4), pairs[k + 2]) for k in (0, 1, 4, 5))
        even, odd = pick(builder, a, range(8), c), pick(builder, b, range(8), d)
        low, high = ([k // 2 * 2 + k % 2 * LANES + side for k in range(LANES)] for side in (0, 1))
        return pick(builder, even, low, odd), pick(builder, even, high, odd)

    def permuted(self, first: Any, low: Any, aligned: bool) -> tuple[Any, Any]:
        """The same from two vectors, by an instruction of AVX-512. It reads 4 bits of an index."""
        builder, name, pair = self.builder, "llvm.x86.avx512.vpermi2var.pd.512", _I64(-2 * LANES)
        one, other = first, builder.add(first, _I64(LANES))
        if aligned:  # An even vector of the line and an odd one, so the indices need no change.
            one, other = (
                builder.and_(other, pair),
                builder.or_(builder.and_(one, pair), _I64(LANES)),
            )
        else:
            low = builder.sub(low, splat(builder, first))
        one, other = self.load(self.line, one), self.load(self.line, other)
        high = builder.add(low, _words(1))
        return call(builder, name, _VECTOR, [one, low, other]), call(
            builder, name, _VECTOR, [one, high, other]
        )

    def walk(self, where: list[Any], limit: float) -> None:
        """For a step below the limit. Whole parts advance in scalars, and fractions in a vector."""
        builder, (first, stop, start, step, point, end) = self.builder, where
        rest = builder.sub(_I64(POINT), point)
        starts, steps = (splat(builder, builder.shl(value, rest)) for value in (start, step))
        starts = builder.add(starts, builder.mul(steps, _WORDS(list(range(LANES)))))
        position, tails = (cgutils.alloca_once_value(builder, value) for value in (start, starts))
        for at in self.along(first, stop):
            indices, tail = [], builder.load(tails)
            for _ in range(LANES):
                index = builder.ashr(builder.load(position), point)
                for name, side in [("smax", _I64(-1)), ("smin", end)] * (limit > _STEEPEST):
                    index = call(builder, f"llvm.{name}.i64", _I64, [index, side])
                indices.append(index)
                builder.store(builder.add(builder.load(position), step), position)
            builder.store(builder.add(tail, builder.mul(steps, _words(LANES))), tails)
            bits = builder.or_(builder.and_(tail, _words(2**POINT - 1)), _words(_ONE))
            fractions = builder.fsub(builder.bitcast(bits, _VECTOR), _VECTOR([1.0] * LANES))
            wholes = builder.lshr(tail, _words(POINT))
            low, high = (
                self.permuted(indices[0], wholes, limit == 1)
                if limit in _PERMUTED
                else self.paired(indices)
            )
            self.add(at, self.plus(low, fractions, builder.fsub(high, low)))


@instruction
def blend(_typing: Any, line: Any, columns: Any, first: Any, weights: Any) -> Any:
    """line = Σ weights[k]·columns[first + k], whose last entries repeat in the margin."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        loops = _Columns(context, builder, signature, arguments)
        for at in loops.along(_I64(0), loops.length):
            total = _VECTOR([-0.0] * LANES)
            for column, weight in loops.weighted:
                total = loops.plus(total, weight, loops.load(column, at))
            loops.store(total, loops.line, at)
        last = builder.gep(loops.line, [builder.sub(loops.length, _I64(1))])
        total = splat(builder, builder.load(last))
        for at in range(1, MARGIN, LANES):
            loops.store(total, last, _I64(at))

    return types.void(line, columns, types.int64, weights), generate


@instruction
def resample(_typing: Any, line: Any, columns: Any, first: Any, weights: Any, where: Any) -> Any:
    """columns[first + k, j] += weights[k]·line(start + (j − lo)·step).

    The line is linear between its entries, zero up to entry 0, and constant from entry `end` on.
    Its array holds MARGIN more entries on either side. `where` is (lo, hi, start, step, point,
    end): only the vectors from lo to hi meet the line, and start and step have `point` bits.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        loops = _Columns(context, builder, signature, arguments)
        _, hi, _, step, point, end = where = cgutils.unpack_tuple(builder, arguments[4])
        done, features = builder.append_basic_block(), context.codegen().magic_tuple()[2]
        for limit in (*_PERMUTED * ("+avx512f" in features), _STEEPEST):
            with builder.if_then(builder.icmp_signed("<", builder.ashr(step, point), _I64(limit))):
                loops.walk(where, limit)
                builder.branch(done)
        loops.walk(where, math.inf)
        builder.branch(done)
        builder.position_at_end(done)
        total = builder.load(builder.gep(loops.line, [end]))
        for at in loops.along(hi, loops.length):
            loops.add(at, splat(builder, total))

    return types.void(line, columns, types.int64, weights, types.UniTuple(types.int64, 6)), generate
