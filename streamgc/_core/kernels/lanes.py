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
# Centers whose sums are kept at once: enough to hide a multiply-add's latency, few enough for AVX2.
TILE = 6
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


def _repeat(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), value, _INT(0))
    return _shuffle(builder, first, [0] * vector.count)


def _load(typing: Any, array: Any, start: Any) -> Any:
    """The values of `array` from `start` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, array, args, vector), align=4)

    return (_Lanes(array.dtype)(array, types.intp), emit) if array.layout == "C" else None


def _load_doubles(typing: Any, array: Any, start: Any) -> Any:
    """Eight values of `array` from `start` on, as float64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(array.dtype), DOUBLES)
        values = builder.load(_address(context, builder, array, args, vector), align=4)
        return builder.fpext(values, context.get_value_type(signature.return_type))

    return (_Lanes(types.float64)(array, types.intp), emit) if array.layout == "C" else None


def _shift_to_singles(
    typing: Any, rows: Any, start: Any, factor: Any, shifts: Any, j: Any, out: Any, at: Any
) -> Any:
    """Write eight of rows[start:] · factor + shift[j:] to out[at:] as float32.

    The sum is taken in the type of `rows`. `shifts` has the shift as float32, and as float64.
    """
    own = rows.dtype.bitwidth // 64

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(rows.dtype), DOUBLES)
        singles = ir.VectorType(ir.FloatType(), DOUBLES)
        values = builder.load(_address(context, builder, rows, args[:2], vector), align=4)
        shift = builder.extract_value(args[3], own), args[4]
        added = builder.load(_address(context, builder, shifts[own], shift, vector), align=4)
        scale = _repeat(builder, builder.fptrunc(args[2], vector.element), vector)
        result = builder.fptrunc(_fused(builder, values, scale, added), singles)
        builder.store(result, _address(context, builder, out, args[5:], singles), align=4)

    signature = types.void(rows, types.intp, types.float64, shifts, types.intp, out, types.intp)
    return (signature, emit) if rows.layout == "C" else None


def _peek(typing: Any, address: Any, kind: Any) -> Any:
    """The value of the NumPy type `kind` at an address."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.inttoptr(args[0], context.get_value_type(kind.dtype).as_pointer())
        return builder.load(pointer, align=1)

    return kind.dtype(types.intp, kind), emit


def _poke(typing: Any, address: Any, value: Any) -> Any:
    """Write `value` at an address."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[1], builder.inttoptr(args[0], args[1].type.as_pointer()), align=1)

    return types.void(types.intp, value), emit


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
        return _repeat(builder, args[0], vector)

    return _Lanes(value)(value), emit


def _square_root(typing: Any, lanes: Any) -> Any:
    """The root of each lane."""
    return lanes(lanes), lambda context, builder, signature, args: _call(builder, "sqrt", *args)


def _call(builder: Any, function: str, *args: Any) -> Any:
    vector = args[0].type
    name = f"llvm.{function}.v{vector.count}{vector.element.intrinsic_name}"
    kind = ir.FunctionType(vector, [vector] * len(args))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _call(builder, "fmuladd", a, b, c)


def _multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`."""
    return a(a, b, c), lambda context, builder, signature, args: _fused(builder, *args)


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


def _add_up(typing: Any, lanes: Any) -> Any:
    """The sum of all lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        folded, half = args[0], lanes.count // 2
        while half:
            low, high = (_shuffle(builder, folded, [*range(at, at + half)]) for at in (0, half))
            folded, half = builder.fadd(low, high), half // 2
        return builder.extract_element(folded, _INT(0))

    return lanes.dtype(lanes), emit


class _Singles:
    """Emits access to a float32 array."""

    vector = ir.VectorType(ir.FloatType(), SINGLES)

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self._builder, self._data = builder, context.make_array(kind)(context, builder, value).data

    def cell(self, *offsets: Any) -> Any:
        pointer = self._data
        for offset in offsets:
            pointer = self._builder.gep(pointer, [offset])
        return pointer

    def lanes(self, *offsets: Any) -> Any:
        return self._builder.bitcast(self.cell(*offsets), self.vector.as_pointer())


def _transpose(typing: Any, source: Any, start: Any, stride: Any, target: Any, at: Any) -> Any:
    """Write the 16 × 16 float32 at `start`, whose rows are `stride` apart, by columns at `at`.

    Returns each row's sum of squares.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        read = _Singles(context, builder, source, args[0])
        write = _Singles(context, builder, target, args[3])
        number, half = args[1].type, SINGLES // 2
        rows = [
            builder.load(read.lanes(args[1], builder.mul(args[2], number(i))), align=4)
            for i in range(SINGLES)
        ]
        zips = [
            ir.VectorType(_INT, SINGLES)([first + i // 2 + i % 2 * SINGLES for i in range(SINGLES)])
            for first in (0, half)
        ]
        for _ in range(SINGLES.bit_length() - 1):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(a, b, order) for a, b in pairs for order in zips]
        for i, column in enumerate(rows):
            builder.store(column, write.lanes(args[4], number(i * SINGLES)), align=4)
        squares = builder.fmul(rows[0], rows[0])
        for column in rows[1:]:
            squares = _fused(builder, column, column, squares)
        return squares

    return _Lanes(types.float32)(source, types.intp, types.intp, target, types.intp), emit


def _score_tile(typing: Any, table: Any, start: Any, d: Any, columns: Any, scores: Any) -> Any:
    """Multiply TILE rows of `table` from `start` on by `columns` (d, 16), into `scores` (TILE, 16).

    A row of the table is d factors, and then a number to add.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factors, block, out = (
            _Singles(context, builder, signature.args[i], args[i]) for i in (0, 3, 4)
        )
        number, vector = args[1].type, _Singles.vector
        stride = builder.add(args[2], number(1))
        starts = [builder.add(args[1], builder.mul(stride, number(c))) for c in range(TILE)]

        def factor(c: int, j: Any) -> Any:
            return _repeat(builder, builder.load(factors.cell(starts[c], j)), vector)

        sums = [cgutils.alloca_once_value(builder, factor(c, args[2])) for c in range(TILE)]
        with cgutils.for_range(builder, args[2]) as loop:
            column = builder.load(block.lanes(builder.mul(loop.index, number(SINGLES))), align=4)
            for c, total in enumerate(sums):
                builder.store(
                    _fused(builder, factor(c, loop.index), column, builder.load(total)), total
                )
        for c, total in enumerate(sums):
            builder.store(builder.load(total), out.lanes(number(c * SINGLES)), align=4)

    return types.void(table, types.intp, types.intp, columns, scores), emit


load: Callable[..., Any] = intrinsic(_load)
load_doubles: Callable[..., Any] = intrinsic(_load_doubles)
store: Callable[..., Any] = intrinsic(_store)
splat: Callable[..., Any] = intrinsic(_splat)
square_root: Callable[..., Any] = intrinsic(_square_root)
multiply_add: Callable[..., Any] = intrinsic(_multiply_add)
where_less: Callable[..., Any] = intrinsic(_where_less)
bits_at_most: Callable[..., Any] = intrinsic(_bits_at_most)
lowest_bit: Callable[..., Any] = intrinsic(_lowest_bit)
add_up: Callable[..., Any] = intrinsic(_add_up)
transpose: Callable[..., Any] = intrinsic(_transpose)
score_tile: Callable[..., Any] = intrinsic(_score_tile)
shift_to_singles: Callable[..., Any] = intrinsic(_shift_to_singles)
peek: Callable[..., Any] = intrinsic(_peek)
poke: Callable[..., Any] = intrinsic(_poke)
