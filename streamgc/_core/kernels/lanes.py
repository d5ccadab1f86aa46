"""Sixty-four bytes of floats as one value in a kernel.

Numba vectorises loops, but will not keep a tile of sums in registers, and spends more on setting
up a loop over one row than on running it. These operations emit LLVM's portable vector type, which
the compiler maps onto whatever the processor has: one AVX-512 register, two of AVX2, four of NEON.

Arrays must be C-contiguous, and are indexed as if flat. Nothing checks bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

SINGLES, DOUBLES = 16, 8  # lanes of float32, and of float64
_FEATURES = binding.get_host_cpu_features() if config.CPU_FEATURES is None else {}
# Centers whose sums are kept at once: enough to hide a multiply-add's latency, and few enough for
# the registers. The choice does not show in a result.
TILES = (5, 8, 10) if _FEATURES.get("avx512f") else (4, 5, 6)
TILE = TILES[-1]
_INT = ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = 512 // dtype.bitwidth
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


def _fetch(typing: Any, array: Any, at: Any) -> Any:
    """Start to bring a place of `array` into the cache."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _address(context, builder, array, args, _INT)
        _prefetch(builder, builder.ptrtoint(place, args[1].type))

    return types.void(array, types.intp), emit


def _peek(typing: Any, address: Any, kind: Any) -> Any:
    """The value of the NumPy type `kind` at an address."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.inttoptr(args[0], context.get_value_type(kind.dtype).as_pointer())
        return builder.load(pointer, align=1)

    return kind.dtype(types.intp, kind), emit


def _byte_at(typing: Any, address: Any) -> Any:
    """The byte at an address, as a signed integer from 0 to 255."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(
            builder.load(builder.inttoptr(args[0], cgutils.voidptr_t)), args[0].type
        )

    return types.intp(types.intp), emit


def _words(typing: Any, count: Any) -> Any:
    """The address of room for `count` words, a constant, until the kernel returns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.IntType(64), count.literal_value)
        return builder.ptrtoint(room, context.get_value_type(types.intp))

    return (types.intp(count), emit) if isinstance(count, types.IntegerLiteral) else None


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
        folded = args[0]
        half = lanes.count // 2
        while half:
            low, high = (_shuffle(builder, folded, [*range(at, at + half)]) for at in (0, half))
            folded = builder.fadd(low, high)
            half = half // 2
        return builder.extract_element(folded, _INT(0))

    return lanes.dtype(lanes), emit


class _Singles:
    """Emits access to a float32 array."""

    vector = ir.VectorType(ir.FloatType(), SINGLES)

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self._builder = builder
        self._data = context.make_array(kind)(context, builder, value).data

    def cell(self, *offsets: Any) -> Any:
        pointer = self._data
        for offset in offsets:
            pointer = self._builder.gep(pointer, [offset])
        return pointer

    def lanes(self, *offsets: Any) -> Any:
        return self._builder.bitcast(self.cell(*offsets), self.vector.as_pointer())


def _gather(
    typing: Any, rows: Any, starts: Any, factors: Any, shifts: Any, j: Any, columns: Any
) -> Any:
    """Write features j to j + 15 of sixteen rows into `columns` (d, 16), as float32.

    A row begins at its one of `starts`. It is multiplied by its one of `factors`, and has `shifts`
    added, all in the type of `rows`. Returns each row's sum of squares.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(rows.dtype), SINGLES)
        write = _Singles(context, builder, columns, args[5])
        number = args[4].type
        read = _reader(context, builder, signature, args)
        shift = read(3, args[4], vector)
        block = []
        for lane in map(number, range(SINGLES)):
            values = read(0, builder.add(read(1, lane, number), args[4]), vector)
            factor = _repeat(builder, read(2, lane, vector.element), vector)
            block.append(builder.fptrunc(_fused(builder, values, factor, shift), _Singles.vector))
        block = _transposed(builder, block)
        first = builder.mul(args[4], number(SINGLES))
        for i, column in enumerate(block):
            builder.store(column, write.lanes(first, number(i * SINGLES)), align=4)
        squares = builder.fmul(block[0], block[0])
        for column in block[1:]:
            squares = _fused(builder, column, column, squares)
        return squares

    fits = rows.layout == "C" and rows.dtype == factors.dtype == shifts.dtype
    signature = _Lanes(types.float32)(rows, starts, factors, shifts, types.intp, columns)
    return (signature, emit) if fits else None


def _gather_one(typing: Any, rows: Any, starts: Any, factors: Any, shifts: Any, j: Any) -> Any:
    """Feature j of sixteen rows, as `gather` would write it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        read = _reader(context, builder, signature, args)
        number = args[4].type
        vector = ir.VectorType(context.get_value_type(rows.dtype), SINGLES)
        values = vector(ir.Undefined)
        for lane in range(SINGLES):
            value = read(0, builder.add(read(1, number(lane), number), args[4]), vector.element)
            values = builder.insert_element(values, value, _INT(lane))
        shift = _repeat(builder, read(3, args[4], vector.element), vector)
        values = _fused(builder, values, read(2, number(0), vector), shift)
        return builder.fptrunc(values, _Singles.vector)

    return _Lanes(types.float32)(rows, starts, factors, shifts, types.intp), emit


def _reader(context: Any, builder: Any, signature: Any, args: Any) -> Callable[..., Any]:
    """Return what loads a value of some `kind` from a place in one of the arguments."""

    def read(argument: int, at: Any, kind: Any) -> Any:
        place = _address(context, builder, signature.args[argument], (args[argument], at), kind)
        return builder.load(place, align=4)

    return read


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    half = SINGLES // 2
    zips = [
        ir.VectorType(_INT, SINGLES)([first + i // 2 + i % 2 * SINGLES for i in range(SINGLES)])
        for first in (0, half)
    ]
    for _ in range(SINGLES.bit_length() - 1):
        pairs = zip(rows[:half], rows[half:], strict=True)
        rows = [builder.shuffle_vector(a, b, order) for a, b in pairs for order in zips]
    return rows


def _score_tile(
    typing: Any, table: Any, start: Any, width: Any, d: Any, columns: Any, scores: Any,
    ahead: Any, stride: Any,
) -> Any:  # fmt: skip
    """Multiply `width` rows of `table` from `start` on by `columns` (d, 16), into `scores`.

    `width` is one of TILES, and a row of the table is d factors and then a number to add. Meanwhile
    d places, `stride` bytes apart from the address `ahead` on, are fetched into the cache.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factors, block, out = (
            _Singles(context, builder, signature.args[i], args[i]) for i in (0, 4, 5)
        )
        number = args[1].type
        vector = _Singles.vector
        d = args[3]
        length = builder.add(d, number(1))
        starts = [builder.add(args[1], builder.mul(length, number(c))) for c in range(TILE)]

        def factor(c: int, j: Any) -> Any:
            return _repeat(builder, builder.load(factors.cell(starts[c], j)), vector)

        def multiply(width: int) -> None:
            sums = [cgutils.alloca_once_value(builder, factor(c, d)) for c in range(width)]
            with cgutils.for_range(builder, d) as loop:
                j = loop.index
                _prefetch(builder, builder.add(args[6], builder.mul(j, args[7])))
                column = builder.load(block.lanes(builder.mul(j, number(SINGLES))), align=4)
                for c, total in enumerate(sums):
                    builder.store(_fused(builder, factor(c, j), column, builder.load(total)), total)
            for c, total in enumerate(sums):
                builder.store(builder.load(total), out.lanes(number(c * SINGLES)), align=4)

        for width in TILES:
            with builder.if_then(builder.icmp_signed("==", args[2], number(width))):
                multiply(width)

    word = types.intp
    return types.void(table, word, word, word, columns, scores, word, word), emit


def _prefetch(builder: Any, address: Any) -> None:
    """A hint, which is harmless at any address."""
    pointer = builder.inttoptr(address, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
    reading = _INT(0)
    second_cache = _INT(2)
    data = _INT(1)
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [pointer, reading, second_cache, data])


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
gather: Callable[..., Any] = intrinsic(_gather)
gather_one: Callable[..., Any] = intrinsic(_gather_one)
score_tile: Callable[..., Any] = intrinsic(_score_tile)
fetch: Callable[..., Any] = intrinsic(_fetch)
peek: Callable[..., Any] = intrinsic(_peek)
byte_at: Callable[..., Any] = intrinsic(_byte_at)
words: Callable[..., Any] = intrinsic(prefer_literal=True)(_words)
poke: Callable[..., Any] = intrinsic(_poke)
