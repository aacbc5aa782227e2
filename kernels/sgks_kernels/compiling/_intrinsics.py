"""Two instructions that Numba has no syntax for. LLVM lowers both on every target."""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ._compile import instruction

LANES = 8
UNROLL = 4  # Independent sums, which hide their latency.

_I1, _I32, _I64 = ir.IntType(1), ir.IntType(32), ir.IntType(64)


def call(builder: Any, name: str, result: Any, arguments: list[Any], flags: Any = ()) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments, fastmath=flags)


def _lanes(element: Any, value: Any) -> Any:
    return ir.Constant(ir.VectorType(element, LANES), [value] * LANES)


def splat(builder: Any, value: Any, lanes: int = LANES) -> Any:
    """A vector with the value in every lane."""
    vector = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, _I32(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_I32, lanes)([0] * lanes))


def pick(builder: Any, vector: Any, lanes: Iterable[int], more: Any = None) -> Any:
    """These lanes of a vector, which the lanes of `more` follow."""
    chosen, more = list(lanes), vector if more is None else more
    return builder.shuffle_vector(vector, more, ir.VectorType(_I32, len(chosen))(chosen))


def emit_prefetch(builder: Any, pointer: Any) -> None:
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, _I32(0), _I32(2), _I32(1)])


def unrolled(
    builder: Any,
    start: Any,
    stop: Any,
    body: Callable[[list[Any]], None],
    fetch: Callable[[Any], None] | None = None,
    rest: bool = True,
) -> None:
    """Emit a loop that gives `body` UNROLL indices at a time, and then the `rest` one by one."""
    middle = builder.add(start, builder.and_(builder.sub(stop, start), _I64(-UNROLL)))
    with cgutils.for_range_slice(builder, start, middle, _I64(UNROLL)) as (k, _):
        if fetch:
            fetch(k)
        body([builder.add(k, _I64(u)) for u in range(UNROLL)])
    if rest:
        with cgutils.for_range_slice(builder, middle, stop, _I64(1)) as (k, _):
            body([k])


@instruction
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Start to load array[index] into the second-level cache. Any index is safe."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        emit_prefetch(builder, builder.gep(data, [arguments[1]]))

    return types.void(array, types.uint64), generate


@instruction
def gather_dot(
    _typing: Any, indices: Any, data: Any, start: Any, stop: Any, x: Any, shift: Any, stride: Any
) -> Any:
    """Σ data[k]·x[shift + stride·indices[k]] over [start, stop), a multiple of LANES long.

    The auto-vectoriser would leave up to 31 entries of a row to scalar code.
    """
    double = ir.DoubleType()
    doubles, longs = ir.VectorType(double, LANES), ir.VectorType(_I64, LANES)
    floats = (types.float32, types.float64)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        def load(kind: Any, array: Any, k: Any, into: Any) -> Any:
            """LANES entries from position k, widened. Contiguous ones merge into one load."""
            struct, vector = context.make_array(kind)(context, builder, array), None
            for lane in range(LANES):
                at = [builder.add(k, _I64(lane))]
                pointer = cgutils.get_item_pointer(context, builder, kind, struct, at)
                value = builder.load(pointer, align=1)
                if vector is None:
                    vector = ir.VectorType(value.type, LANES)(None)
                vector = builder.insert_element(vector, value, _I32(lane))
            assert vector is not None
            if vector.type == into:
                return vector
            if kind.dtype in floats:
                return builder.fpext(vector, into)
            if into == longs:
                return builder.zext(vector, into)
            signed = getattr(kind.dtype, "signed", False)
            return builder.sitofp(vector, into) if signed else builder.uitofp(vector, into)

        source = context.make_array(x)(context, builder, arguments[4])
        step = _I64(8) if x.layout == "C" else builder.extract_value(source.strides, 0)
        origin = builder.add(builder.ptrtoint(source.data, _I64), builder.mul(arguments[5], step))
        origins, steps = splat(builder, origin), splat(builder, builder.mul(arguments[6], step))
        total = cgutils.alloca_once(builder, doubles)
        builder.store(_lanes(double, 0.0), total)
        with cgutils.for_range_slice(builder, arguments[2], arguments[3], _I64(LANES)) as (k, _):
            offsets = builder.mul(load(indices, arguments[0], k, longs), steps)
            pointers = ir.VectorType(double.as_pointer(), LANES)
            addresses = builder.inttoptr(builder.add(origins, offsets), pointers)
            name = f"llvm.masked.gather.v{LANES}f64.v{LANES}p0"
            values = call(
                builder, name, doubles, [addresses, _I32(8), _lanes(_I1, 1), doubles(None)]
            )
            terms = builder.fmul(load(data, arguments[1], k, doubles), values, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), terms, flags=["contract"]), total)
        sums = [builder.extract_element(builder.load(total), _I32(lane)) for lane in range(LANES)]
        while len(sums) > 1:
            half = len(sums) // 2
            sums = [builder.fadd(a, b) for a, b in zip(sums[:half], sums[half:], strict=True)]
        return sums[0]

    if x.dtype != types.float64 or not isinstance(indices.dtype, types.Integer):
        return None
    if isinstance(data.dtype, types.Complex):
        return None
    word = types.uint64
    return types.float64(indices, data, word, word, x, word, word), generate
