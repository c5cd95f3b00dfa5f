"""Machine operations that Numba does not expose."""

from collections.abc import Callable
from typing import Any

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
def move16(typing: Any, target: Any, source: Any) -> Any:
    """Read 16 bytes and then write them, so the two places may overlap."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        from llvmlite import ir

        vector = ir.VectorType(_integer(8), 16).as_pointer()
        target, source = (builder.inttoptr(address, vector) for address in values)
        builder.store(builder.load(source, align=1), target, align=1)
        return context.get_dummy_value()

    return _signature("void int64 int64"), emit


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
    def load(typing: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = builder.load(_pointer(builder, values[0], bits), align=1)
            return builder.zext(value, _integer(64))

        return _signature("uint64 int64"), emit

    return intrinsic(load)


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


# Unaligned, unchecked reads, widened to 64 bits: `load32(address)`.
load8 = _loader(8)
load32 = _loader(32)
load64 = _loader(64)

# Arrays over memory that the caller keeps alive: `u32_at(address, count)`. Numba's
# bounds checking covers them, so code that reads stored bytes uses these.
bytes_at = _viewer("uint8")
u32_at = _viewer("uint32")
u64_at = _viewer("uint64")
i64_at = _viewer("int64")
