"""Sixty-four bytes of floats as one value in a kernel.

Numba vectorises loops, but will not keep a tile of sums in registers, and spends more on setting
up a loop over one row than on running it. These operations emit LLVM's portable vector type, which
the compiler maps onto whatever the processor has: one AVX-512 register, two of AVX2, four of NEON.

Arrays must be C-contiguous, and are indexed as if flat. Nothing checks bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

SINGLES, DOUBLES = 16, 8  # lanes of float32, and of float64
_INT = ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 512 // dtype.bitwidth
        super().__init__(name=f"streamgc.lanes({dtype})")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


register_model(_Lanes)(_LanesModel)


def _address(context: Any, builder: Any, array: Any, args: Any, vector: Any) -> Any:
    data = context.make_array(array)(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer())


def _shuffle(builder: Any, lanes: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(lanes, lanes, ir.VectorType(_INT, len(order))(order))


def _load(typing: Any, array: Any, start: Any) -> Any:
    """The values of `array` from `start` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, array, args, vector), align=4)

    return (_Lanes(array.dtype)(array, types.intp), emit) if array.layout == "C" else None


def _store(typing: Any, array: Any, start: Any, lanes: Any) -> Any:
    """Write `lanes` into `array` from `start` on, rounded if the array is narrower."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(array.dtype), lanes.count)
        value = args[2] if array.dtype == lanes.dtype else builder.fptrunc(args[2], vector)
        builder.store(value, _address(context, builder, array, args, vector), align=4)

    return (types.void(array, types.intp, lanes), emit) if array.layout == "C" else None


def _splat(typing: Any, value: Any) -> Any:
    """`value` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        first = builder.insert_element(vector(ir.Undefined), args[0], _INT(0))
        return _shuffle(builder, first, [0] * vector.count)

    return _Lanes(value)(value), emit


def _subtract(typing: Any, a: Any, b: Any) -> Any:
    """`a - b`."""
    return a(a, b), lambda context, builder, signature, args: builder.fsub(*args)


def _multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type] * 3)
        name = f"llvm.fmuladd.v{a.count}f{a.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return a(a, b, c), emit


def _where_less(typing: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where `a < b`, and `no` in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return a(a, b, yes, no), emit


def _bits_at_most(typing: Any, a: Any, b: Any) -> Any:
    """An integer with a bit set for each lane where `a <= b`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<=", *args), ir.IntType(a.count))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(a, b), emit


def _lowest_bit(typing: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""
    defined = ir.IntType(1)(0)
    return bits(bits), lambda context, builder, signature, args: builder.cttz(args[0], defined)


def _fold(lanes: Any, join: Callable[[Any, Any, Any], Any]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        folded, half = args[0], lanes.count // 2
        while half:
            low, high = (_shuffle(builder, folded, [*range(at, at + half)]) for at in (0, half))
            folded, half = join(builder, low, high), half // 2
        return builder.extract_element(folded, _INT(0))

    return lanes.dtype(lanes), emit


def _smallest(typing: Any, lanes: Any) -> Any:
    """The least value of any lane."""
    return _fold(lanes, lambda ops, a, b: ops.select(ops.fcmp_ordered("<", a, b), a, b))


def _add_up(typing: Any, lanes: Any) -> Any:
    """The sum of all lanes."""
    return _fold(lanes, lambda ops, a, b: ops.fadd(a, b))


load: Callable[..., Any] = intrinsic(_load)
store: Callable[..., Any] = intrinsic(_store)
splat: Callable[..., Any] = intrinsic(_splat)
subtract: Callable[..., Any] = intrinsic(_subtract)
multiply_add: Callable[..., Any] = intrinsic(_multiply_add)
where_less: Callable[..., Any] = intrinsic(_where_less)
bits_at_most: Callable[..., Any] = intrinsic(_bits_at_most)
lowest_bit: Callable[..., Any] = intrinsic(_lowest_bit)
smallest: Callable[..., Any] = intrinsic(_smallest)
add_up: Callable[..., Any] = intrinsic(_add_up)
