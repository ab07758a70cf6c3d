"""Vectors of four, eight or sixteen numbers for Numba, which by itself keeps no sum in a register.

They are plain LLVM vectors, so each CPU gets its own instructions: AVX2, AVX-512 or NEON.
Numba's cache does not watch this file: after editing it, delete the `__pycache__` beside it.
"""

import sys
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

LANES, WIDE = 8, 16
intrinsic: Any = (
    extending.intrinsic
)  # callers leave out the first argument, which its types do not say
_Lowered = tuple[Any, Callable[..., Any]]


class Lanes(types.Type):
    def __init__(self, dtype: Any, count: int = LANES) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _address(
    context: Any, builder: Any, array_type: Any, array: Any, index: Any, count: int = LANES
) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(Lanes(array_type.dtype, count))
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def accessors(count: int) -> tuple[Any, Any, Any]:
    @intrinsic
    def load(_: Any, array: Any, index: Any) -> _Lowered:
        """array.flat[index : index + count], unchecked."""

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = _address(context, builder, array, args[0], args[1], count)
            return builder.load(address, align=4, typ=context.get_value_type(signature.return_type))

        return Lanes(array.dtype, count)(array, types.intp), lower

    @intrinsic
    def store(_: Any, array: Any, index: Any, value: Any) -> _Lowered:
        """array.flat[index : index + count] = value, unchecked."""

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
            address = _address(context, builder, array, args[0], args[1], count)
            builder.store(args[2], address, align=4)

        return types.void(array, types.intp, Lanes(array.dtype, count)), lower

    @intrinsic
    def splat(_: Any, like: Any, value: Any) -> _Lowered:
        """One number in every lane, in the precision of the array `like`."""

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _splat(builder, args[1], count)

        return Lanes(like.dtype, count)(like, like.dtype), lower

    return load, store, splat


load, store, splat = accessors(LANES)
load_four, store_four, splat_four = accessors(4)
load_wide, store_wide, splat_wide = accessors(WIDE)


@intrinsic
def load_some(_: Any, array: Any, index: Any, count: Any) -> _Lowered:
    """As `load_wide`, but the lanes from `count` on are 0, and their memory is not read."""
    lanes = Lanes(array.dtype, WIDE)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, args[0], args[1], WIDE)
        vector = context.get_value_type(lanes)
        given = address, ir.IntType(32)(4), _first(builder, args[2]), ir.Constant(vector, None)
        return _call(builder, f"llvm.masked.load.{_name(lanes)}.p0", vector, given)

    return lanes(array, types.intp, types.intp), lower


@intrinsic
def store_some(_: Any, array: Any, index: Any, count: Any, value: Any) -> _Lowered:
    """As `store_wide`, for the lanes before `count`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, array, args[0], args[1], WIDE)
        is_whole = builder.icmp_signed(">=", args[2], args[2].type(WIDE))
        with builder.if_else(is_whole, likely=True) as (whole, some):  # masks are slow on some CPUs
            with whole:
                builder.store(args[3], address, align=4)
            with some:
                given = args[3], address, ir.IntType(32)(4), _first(builder, args[2])
                _call(builder, f"llvm.masked.store.{_name(value)}.p0", ir.VoidType(), given)

    return types.void(array, types.intp, types.intp, value), lower


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> _Lowered:
    """Ask for array.flat[index] to be brought into the second cache. Any index is safe."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word, bytes_ = ir.IntType(32), ir.IntType(8).as_pointer()
        address = builder.bitcast(_address(context, builder, array, *args), bytes_)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, word(0), word(2), word(1)])

    return types.void(array, types.intp), lower


def _rearranging(picks: Callable[[int], list[int]]) -> Any:
    @intrinsic
    def rearranged(_: Any, left: Any, right: Any) -> _Lowered:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            indices = picks(left.count)
            halves = indices[: left.count], indices[left.count :]
            both = [_shuffle(builder, args[0], args[1], half) for half in halves]
            return context.make_tuple(builder, signature.return_type, both)

        return types.UniTuple(left, 2)(left, right), lower

    return rearranged


# Two vectors of complex numbers become their real and their imaginary parts, and back.
deinterleave = _rearranging(lambda count: [*range(0, 2 * count, 2), *range(1, 2 * count, 2)])
interleave = _rearranging(lambda count: [k // 2 + k % 2 * count for k in range(2 * count)])
# Of two vectors that follow each other: the one that starts a lane after the first, and the one
# that starts a lane before the second.
straddling = _rearranging(lambda count: [*range(1, count + 1), *range(count - 1, 2 * count - 1)])


@intrinsic
def sum_of_four(_: Any, value: Any) -> _Lowered:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = builder.fadd(args[0], _shuffle(builder, args[0], args[0], [2, 3, 0, 1]))
        return builder.fadd(*(builder.extract_element(pairs, ir.IntType(32)(k)) for k in (0, 1)))

    return value.dtype(value), lower


@intrinsic
def four_splats(_: Any, array: Any, index: Any) -> _Lowered:
    """A vector for each of array.flat[index : index + 4], from one load: loads are scarce."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        four = ir.VectorType(context.get_value_type(array.dtype), 4)
        address = builder.bitcast(_address(context, builder, array, *args), four.as_pointer())
        values = builder.load(address, align=4, typ=four)
        # Opaque to the optimiser, which would otherwise go back to four loads.
        twice = _opaque(builder, _shuffle(builder, values, values, [0, 1, 2, 3] * 2))
        splats = [_shuffle(builder, twice, twice, [k] * 4 + [k + 4] * 4) for k in range(4)]
        return context.make_tuple(builder, signature.return_type, splats)

    return types.UniTuple(Lanes(array.dtype), 4)(array, types.intp), lower


@intrinsic
def four_places(_: Any, array: Any, index: Any) -> _Lowered:
    """Four int32 that are not negative, from two loads."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, places = ir.IntType(64), []
        address = builder.bitcast(_address(context, builder, array, *args), word.as_pointer())
        for half in range(2):
            pair = builder.load(builder.gep(address, [word(half)]), align=4, typ=word)
            both = [builder.and_(pair, word(0xFFFFFFFF)), builder.lshr(pair, word(32))]
            places += both if sys.byteorder == "little" else both[::-1]
        return context.make_tuple(builder, signature.return_type, places)

    return types.UniTuple(types.int64, 4)(array, types.intp), lower


@intrinsic
def add(_: Any, left: Any, right: Any) -> _Lowered:
    return left(left, right), lambda context, builder, signature, args: builder.fadd(*args)


@intrinsic
def subtract(_: Any, left: Any, right: Any) -> _Lowered:
    return left(left, right), lambda context, builder, signature, args: builder.fsub(*args)


@intrinsic
def multiply(_: Any, left: Any, right: Any) -> _Lowered:
    return left(left, right), lambda context, builder, signature, args: builder.fmul(*args)


@intrinsic
def divide(_: Any, left: Any, right: Any) -> _Lowered:
    return left(left, right), lambda context, builder, signature, args: builder.fdiv(*args)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> _Lowered:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return left(left, right), lower


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> _Lowered:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return left(left, right), lower


@intrinsic
def least_with_lane(_: Any, keys: Any) -> _Lowered:
    """The least of these int32, once the lowest bits of each are the number of its lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0].type
        high = builder.and_(args[0], ir.Constant(vector, [-keys.count] * keys.count))
        name = f"llvm.vector.reduce.smin.v{keys.count}i32"
        lanes = ir.Constant(vector, list(range(keys.count)))
        return _call(builder, name, vector.element, [builder.or_(high, lanes)])

    return types.int32(keys), lower


@intrinsic
def multiply_add(_: Any, left: Any, right: Any, total: Any) -> _Lowered:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.{_name(left)}", args[0].type, args)

    return left(left, right, total), lower


@intrinsic
def where_less(_: Any, left: Any, right: Any, value: Any) -> _Lowered:
    """`value` in the lanes where left < right, and 0 in the others."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        less = builder.fcmp_ordered("<", args[0], args[1])
        return builder.select(less, args[2], ir.Constant(args[2].type, None))

    return value(left, right, value), lower


@intrinsic
def split(_: Any, value: Any, limit: Any, width: Any, stride: Any) -> _Lowered:
    """Clip to [0, limit]. Gives (whole part + lane * width) * stride, and the fractional part."""
    integers = Lanes(types.int32)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, top, zero = args[0], args[1], ir.Constant(args[0].type, None)
        vector = builder.select(builder.fcmp_ordered(">", vector, zero), vector, zero)
        vector = builder.select(builder.fcmp_ordered("<", vector, top), vector, top)
        whole = builder.fptosi(vector, context.get_value_type(integers))
        fraction = builder.fsub(vector, builder.sitofp(whole, vector.type))
        lanes = ir.Constant(whole.type, list(range(LANES)))
        place = builder.add(whole, builder.mul(lanes, _splat(builder, args[2])))
        place = builder.mul(place, _splat(builder, args[3]))
        return context.make_tuple(builder, signature.return_type, [place, fraction])

    return types.Tuple([integers, value])(value, limit, types.int32, types.int32), lower


@intrinsic
def reverse(_: Any, value: Any) -> _Lowered:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffle(builder, args[0], args[0], list(reversed(range(LANES))))

    return value(value), lower


@intrinsic
def transpose(
    _: Any, source: Any, start: Any, stride: Any, sink: Any, sink_start: Any, sink_stride: Any
) -> _Lowered:
    """Read eight vectors `stride` apart, and store their transpose `sink_stride` apart."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def row(array_type: Any, place: Any, number: int) -> Any:
            array, first, step = place
            index = builder.add(first, builder.mul(step, step.type(number)))
            return _address(context, builder, array_type, array, index)

        vector = context.get_value_type(Lanes(source.dtype))
        rows = [builder.load(row(source, args[:3], i), align=4, typ=vector) for i in range(LANES)]
        for bit in (1, 2, 4):  # swap the off-diagonal blocks of each size
            low = [j - bit + LANES if j & bit else j for j in range(LANES)]
            high = [j + LANES if j & bit else j + bit for j in range(LANES)]
            rows = [
                _shuffle(builder, rows[i & ~bit], rows[i | bit], high if i & bit else low)
                for i in range(LANES)
            ]
        for i in range(LANES):
            builder.store(rows[i], row(sink, args[3:], i), align=4)

    return types.void(source, types.intp, types.intp, sink, types.intp, types.intp), lower


@intrinsic
def take_ticket(_: Any, counter: Any) -> _Lowered:
    """counter[0], which then counts up by one. No two threads get the same number."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", data, ir.IntType(64)(1), "monotonic")

    return types.int64(counter), lower


def _opaque(builder: Any, vector: Any) -> Any:
    name = f"llvm.arithmetic.fence.v{LANES}f{32 if vector.type.element == ir.FloatType() else 64}"
    return _call(builder, name, vector.type, [vector])


def _first(builder: Any, count: Any) -> Any:
    """A mask of so many lanes."""
    counts = _splat(builder, builder.trunc(count, ir.IntType(32)), WIDE)
    return builder.icmp_signed("<", ir.Constant(counts.type, list(range(WIDE))), counts)


def _name(lanes: Lanes) -> str:
    return f"v{lanes.count}f{lanes.dtype.bitwidth}"


def _call(builder: Any, name: str, result: Any, arguments: Any) -> Any:
    function_type = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, arguments)


def _shuffle(builder: Any, left: Any, right: Any, picks: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
    return builder.shuffle_vector(left, right, mask)


def _splat(builder: Any, value: Any, count: int = LANES) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, count), ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return _shuffle(builder, first, empty, [0] * count)
