"""Loops over short contiguous vectors of doubles.

The auto-vectoriser would leave up to 31 entries to scalar code, which here is most of the work.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ._compile import instruction
from ._intrinsics import LANES, call, splat

_I32, _I64, _DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()
_VECTOR, _FAST = ir.VectorType(_DOUBLE, LANES), ["contract", "reassoc"]


def _loop(builder: Any, u: Any, v: Any, body: Callable[[Any, Any], None]) -> None:
    """Emit `body` for pointers into u and v: to whole vectors, and then to the entries left."""
    whole = builder.and_(v.nitems, _I64(-LANES))
    for kind, span in (
        (_VECTOR, (_I64(0), whole, _I64(LANES))),
        (_DOUBLE, (whole, v.nitems, _I64(1))),
    ):
        with cgutils.for_range_slice(builder, *span) as (i, _):
            places = (builder.gep(each.data, [i]) for each in (u, v))
            body(*(builder.bitcast(place, kind.as_pointer()) for place in places))


def _are_vectors(*arrays: Any) -> bool:
    return all(each.dtype == types.float64 and each.layout == "C" for each in arrays)


@instruction
def dot(_typing: Any, u: Any, v: Any) -> Any:
    """u·v, over the length of v."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = {kind: cgutils.alloca_once_value(builder, kind(None)) for kind in (_VECTOR, _DOUBLE)}

        def add(*places: Any) -> None:
            term = builder.fmul(*(builder.load(place, align=8) for place in places), flags=_FAST)
            total = sums[term.type]
            builder.store(builder.fadd(builder.load(total), term, flags=_FAST), total)

        pairs = zip(signature.args, arguments, strict=True)
        _loop(builder, *(context.make_array(t)(context, builder, a) for t, a in pairs), add)  # type: ignore[call-arg]
        rest, lanes = builder.load(sums[_DOUBLE]), builder.load(sums[_VECTOR])
        return call(builder, f"llvm.vector.reduce.fadd.v{LANES}f64", _DOUBLE, [rest, lanes], _FAST)

    return (types.float64(u, v), generate) if _are_vectors(u, v) else None


@instruction
def axpy(_typing: Any, a: Any, u: Any, v: Any) -> Any:
    """v += a·u."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        factors = {_DOUBLE: arguments[0], _VECTOR: splat(builder, arguments[0])}

        def add(source: Any, target: Any) -> None:
            values = builder.load(source, align=8)
            term = builder.fmul(factors[values.type], values, flags=_FAST)
            total = builder.fadd(builder.load(target, align=8), term, flags=_FAST)
            builder.store(total, target, align=8)

        pairs = zip(signature.args[1:], arguments[1:], strict=True)
        _loop(builder, *(context.make_array(t)(context, builder, a) for t, a in pairs), add)  # type: ignore[call-arg]

    return (types.void(types.float64, u, v), generate) if _are_vectors(u, v) else None


@instruction
def short_loops(_typing: Any) -> Any:
    """Keep the calling function's loops as they are written. Unrolled or vectorised, they would
    take several times as long to compile, and no less time to run."""

    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
        builder.function.attributes.add("optsize")

    return types.void(), generate
