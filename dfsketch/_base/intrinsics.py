"""Machine operations that Numba does not expose.

Loads and stores take an array and a position in bytes. Like indexing, they are unchecked unless
`NUMBA_BOUNDSCHECK=1`, and then every byte that they touch must lie in that array.
"""

from collections.abc import Callable
from typing import Any, cast

from dfsketch._base.jit import intrinsic


def _signature(text: str) -> Any:
    from numba import types

    result, *arguments = (getattr(types, name) for name in text.split())
    return result(*arguments)


def _integer(bits: int) -> Any:
    from llvmlite import ir

    return ir.IntType(bits)


def _pointer(builder: Any, address: Any, bits: int) -> Any:
    return builder.inttoptr(address, _integer(bits).as_pointer())


def _pointer_into(
    context: Any, builder: Any, array_type: Any, place: Any, kind: Any, size: int
) -> Any:
    """A pointer of LLVM's type `kind` to `size` bytes. `place` is an array and a position in it."""
    from numba.core import cgutils, config

    array, position = place
    fields = context.make_array(array_type)(context, builder, array)
    if cast(Any, config).BOUNDSCHECK:
        length = builder.mul(fields.nitems, fields.itemsize)
        for byte in (position, builder.add(position, position.type(size - 1))):
            cast(Any, cgutils).do_boundscheck(context, builder, byte, length)
    start = builder.bitcast(fields.data, _integer(8).as_pointer())
    return builder.bitcast(builder.gep(start, [position]), kind.as_pointer())


def _vector(bits: int, lanes: int) -> Any:
    from llvmlite import ir

    return ir.VectorType(_integer(bits), lanes)


def _broadcast(builder: Any, value: Any, lanes: int) -> Any:
    vector = builder.insert_element(_vector(value.type.width, lanes)(None), value, _integer(32)(0))
    return builder.shuffle_vector(vector, vector, _vector(32, lanes)(None))


@intrinsic
def leading_zeros(typing: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ctlz(values[0], _integer(1)(0))

    return _signature("int64 uint64"), emit


@intrinsic
def trailing_zeros(typing: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], _integer(1)(0))

    return _signature("int64 uint64"), emit


@intrinsic
def count_ones(typing: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ctpop(values[0])

    return _signature("int64 uint64"), emit


@intrinsic
def swap_bytes(typing: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bswap(values[0])

    return _signature("uint64 uint64"), emit


@intrinsic
def rotate_left(typing: Any, word: Any, bits: Any) -> Any:
    """Rotate by 1 to 63 bits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, bits = values
        wrapped = builder.lshr(word, builder.sub(bits.type(64), bits))
        return builder.or_(builder.shl(word, bits), wrapped)

    return _signature("uint64 uint64 uint64"), emit


@intrinsic
def multiply_high(typing: Any, left: Any, right: Any) -> Any:
    """The upper half of an unsigned 128-bit product."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = _integer(128)
        product = builder.mul(*(builder.zext(value, wide) for value in values))
        return builder.trunc(builder.lshr(product, wide(64)), _integer(64))

    return _signature("uint64 uint64 uint64"), emit


@intrinsic
def copy_bytes(typing: Any, target: Any, source: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        from numba.core import cgutils

        copy: Any = cgutils.raw_memcpy
        target, source = (_pointer(builder, address, 8) for address in values[:2])
        copy(builder, target, source, values[2], 1)
        return context.get_dummy_value()

    return _signature("void int64 int64 int64"), emit


@intrinsic
def move16_either(
    typing: Any,
    target: Any,
    to: Any,
    is_first: Any,
    first: Any,
    start: Any,
    second: Any,
    other: Any,
) -> Any:
    """`move16` from one of two places, with no branch. Both places must be valid."""
    from numba import types

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _vector(8, 16)
        writing = _pointer_into(context, builder, target, values[:2], kind, 16)
        places = (
            _pointer_into(context, builder, first, values[3:5], kind, 16),
            _pointer_into(context, builder, second, values[5:], kind, 16),
        )
        reading = builder.select(values[2], *places)
        reading.set_metadata("unpredictable", builder.module.add_metadata([]))
        builder.store(builder.load(reading, align=1), writing, align=1)
        return context.get_dummy_value()

    position = types.int64
    return types.void(target, position, types.boolean, first, position, second, position), emit


@intrinsic
def unpack8(typing: Any, numbers: Any, index: Any, data: Any, position: Any, width: Any) -> Any:
    """Unpack eight numbers of up to 28 bits each, and write them as uint32 from `index` on."""
    from numba import types

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        position, width, word = values[3], values[4], _integer(64)
        pairs, shifts = _vector(64, 4)(None), _vector(64, 4)(None)
        for pair in range(4):  # One load holds two numbers.
            bit, lane = builder.mul(width, word(2 * pair)), _integer(32)(pair)
            start = builder.add(position, builder.lshr(bit, word(3)))
            pointer = _pointer_into(context, builder, data, (values[2], start), word, 8)
            pairs = builder.insert_element(pairs, builder.load(pointer, align=1), lane)
            shifts = builder.insert_element(shifts, builder.and_(bit, word(7)), lane)
        firsts = builder.lshr(pairs, shifts)
        seconds = builder.lshr(firsts, _broadcast(builder, width, 4))
        halves = (builder.bitcast(part, _vector(32, 8)) for part in (firsts, seconds))
        lanes = builder.shuffle_vector(*halves, _vector(32, 8)([0, 8, 2, 10, 4, 12, 6, 14]))
        mask = builder.trunc(builder.sub(builder.shl(word(1), width), word(1)), _integer(32))
        start = builder.mul(values[1], word(4))
        target = _pointer_into(context, builder, numbers, (values[0], start), _vector(32, 8), 32)
        builder.store(builder.and_(lanes, _broadcast(builder, mask, 8)), target, align=1)
        return context.get_dummy_value()

    return types.void(numbers, types.int64, data, types.int64, types.int64), emit


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Start to load a cache line. Any address is safe."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        from llvmlite import ir

        pointer, flag = _pointer(builder, values[0], 8), _integer(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, flag(0), flag(3), flag(1)])  # Read, keep, data.
        return context.get_dummy_value()

    return _signature("void int64"), emit


def _loader(bits: int) -> Callable[..., Any]:
    def load(typing: Any, array: Any, position: Any) -> Any:
        from numba import types

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointer = _pointer_into(context, builder, array, values, _integer(bits), bits // 8)
            return builder.zext(builder.load(pointer, align=1), _integer(64))

        return types.uint64(array, types.int64), emit

    return intrinsic(load)


def _comparer(operator: str, lanes: int, item_name: str) -> Callable[..., Any]:
    def compare(typing: Any, array: Any, position: Any, word: Any) -> Any:
        from numba import types

        item = getattr(types, item_name)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind, size = _vector(item.bitwidth, lanes), item.bitwidth // 8 * lanes
            pointer = _pointer_into(context, builder, array, values[:2], kind, size)
            flags = (builder.icmp_signed if item.signed else builder.icmp_unsigned)(
                operator, builder.load(pointer, align=1), _broadcast(builder, values[2], lanes)
            )
            return builder.zext(builder.bitcast(flags, _integer(lanes)), _integer(64))

        return types.uint64(array, types.int64, item), emit

    return intrinsic(compare)


def _mover(size: int) -> Callable[..., Any]:
    def move(typing: Any, target: Any, to: Any, source: Any, start: Any) -> Any:
        from numba import types

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = _vector(8, size)
            reading = _pointer_into(context, builder, source, values[2:], kind, size)
            writing = _pointer_into(context, builder, target, values[:2], kind, size)
            builder.store(builder.load(reading, align=1), writing, align=1)
            return context.get_dummy_value()

        return types.void(target, types.int64, source, types.int64), emit

    return intrinsic(move)


def _viewer(item_name: str) -> Callable[..., Any]:
    def view(typing: Any, address: Any, count: Any) -> Any:
        from numba import types

        numba_types: Any = types
        item = getattr(types, item_name)
        array_type = numba_types.Array(item, 1, "C", aligned=False)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            array = context.make_array(array_type)(context, builder)
            size = context.get_constant(types.intp, item.bitwidth // 8)
            data = _pointer(builder, values[0], item.bitwidth)
            context.populate_array(
                array, data=data, shape=[values[1]], strides=[size], itemsize=size, meminfo=None
            )
            return array._getvalue()

        return array_type(types.int64, types.int64), emit

    return intrinsic(view)


# Unaligned little-endian reads, widened to 64 bits: `load32(array, position)`.
load8 = _loader(8)
load32 = _loader(32)
load64 = _loader(64)

# A bit for each of so many words, set if it compares so: `match16(array, position, word)`.
match16 = _comparer("==", 16, "uint32")
match64 = _comparer("==", 64, "uint8")
below32 = _comparer("<", 32, "uint32")
at_most64 = _comparer("<=", 64, "int64")

# Fixed-size copies: `move16(target, position, source, position)`. They read all bytes before they
# write any, so the two places may overlap.
move16 = _mover(16)
move64 = _mover(64)

# Arrays over memory that the caller keeps alive: `u32_at(address, count)`.
bytes_at = _viewer("uint8")
u32_at = _viewer("uint32")
u64_at = _viewer("uint64")
i64_at = _viewer("int64")
