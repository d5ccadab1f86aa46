"""Sixteen float32 values as one value in a kernel.

Numba vectorises loops, but will not keep a tile of sums in registers, which is what makes a
matrix product fast. These operations emit LLVM's portable vector type, and the compiler maps it
onto whatever the processor has: one AVX-512 register, two of AVX2 or four of NEON.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 16
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INDEXES = ir.VectorType(ir.IntType(32), WIDTH)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="streamgc.lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


register_model(_LanesType)(_LanesModel)
_LANES = _LanesType()


def _load(typing: Any, array: Any, start: Any) -> Any:
    """`array[start : start + WIDTH]` of a contiguous float32 vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())
        return builder.load(address, align=4)

    return _LANES(array, types.intp), emit


def _splat(typing: Any, value: Any) -> Any:
    """`value` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INDEXES([0] * WIDTH))

    return _LANES(types.float32), emit


def _multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        name = f"llvm.fmuladd.v{WIDTH}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return _LANES(a, b, c), emit


def _where_less(typing: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where `a < b`, and `no` in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return _LANES(a, b, yes, no), emit


def _smallest(typing: Any, lanes: Any) -> Any:
    """The least value of any lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        least = args[0]
        for stride in (8, 4, 2, 1):
            order = _INDEXES([lane ^ stride for lane in range(WIDTH)])
            other = builder.shuffle_vector(least, least, order)
            least = builder.select(builder.fcmp_ordered("<", other, least), other, least)
        return builder.extract_element(least, ir.IntType(32)(0))

    return types.float32(lanes), emit


load: Callable[..., Any] = intrinsic(_load)
splat: Callable[..., Any] = intrinsic(_splat)
multiply_add: Callable[..., Any] = intrinsic(_multiply_add)
where_less: Callable[..., Any] = intrinsic(_where_less)
smallest: Callable[..., Any] = intrinsic(_smallest)
