"""A block's row as one value, so that a kernel reads like NumPy and compiles to vector instructions.

A `Row` has the arithmetic operators, and mixes with plain numbers. Comparing gives a mask for `where`.
Functions of rows take a float32 too.
`Rows` is a bare address: indexing it loads or stores a whole row, and adding to it skips rows. Nothing checks
its bounds or keeps its array alive.

Loops over pixels would leave this to the compiler, which vectorises only the innermost loop, tests every pair
of arrays for overlap each time, and keeps no sum over materials in registers.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from tiledunmix.model.arithmetic.compiled import BLOCK, inlined

Row: TypeAlias = Any
Rows: TypeAlias = Any
Pointer: TypeAlias = Any
_numba: Any = extending
# Pixels of a block that a long formula takes at a time, so that its terms stay in registers.
STRIP = 32
# The floats of a short vector. Tables and running sums are laid out in these.
PIECE = 8
# Pixels that `spread_pieces` turns at a time: the floats of the widest register.
_TURNED = 2 * PIECE


class _Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")


class _Vectors(types.Type):
    def __init__(self, vector: _Vector) -> None:
        self.vector = vector
        super().__init__(f"Vectors({vector})")


@_numba.register_model(_Vector)
class _VectorModel(_numba.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


@_numba.register_model(_Vectors)
class _VectorsModel(_numba.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vectors) -> None:
        super().__init__(manager, kind, manager.lookup(kind.vector).get_value_type().as_pointer())


_ROW, _STRIP = _Vector(types.float32, BLOCK), _Vector(types.float32, STRIP)


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(order))(list(order)))


def _as(vector: Any, context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A vector as it is, or a number in every place of one."""
    if isinstance(kind, _Vector):
        return value
    if not isinstance(vector, _Vector):
        return context.cast(builder, value, kind, vector)
    empty = context.get_value_type(vector)(ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, vector.dtype), ir.IntType(32)(0))
    return _shuffle(builder, first, empty, [0] * vector.width)


def _common(*kinds: Any) -> _Vector | None:
    """The one kind of vector among these, if all the others are numbers."""
    vectors = {kind for kind in kinds if not isinstance(kind, types.Number | types.Boolean)}
    vector = vectors.pop() if len(vectors) == 1 else None
    return vector if isinstance(vector, _Vector) else None


def _operator(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    def result(left: Any, right: Any) -> Any:
        vector = _common(left, right)
        return _Vector(types.boolean, vector.width) if vector and compares else vector

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector: Any = _common(*signature.args)
        operands = zip(values, signature.args, strict=True)
        return emit(builder, *(_as(vector, context, builder, *operand) for operand in operands))

    _numba.type_callable(function)(lambda _: result)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        _numba.lower_builtin(function, *kinds)(lower)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


def _extreme(sign: str) -> Any:
    def choose(_: Any, left: Any, right: Any) -> Any:
        kind = _common(left, right) or types.float32

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            both = [_as(kind, context, builder, *each) for each in zip(values, signature.args, strict=True)]
            return builder.select(builder.fcmp_ordered(sign, *both), *both)

        return kind(left, right), lower

    return _numba.intrinsic(choose)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _operator(getattr(operator, _prefix + _name), getattr(ir.IRBuilder, _instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _operator(getattr(operator, _name), _comparison(_sign), compares=True)
minimum, maximum = _extreme("<"), _extreme(">")


def _filling(vector: _Vector) -> Any:
    def fill(_: Any, number: Any) -> Any:
        def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return _as(vector, context, builder, values[0], number)

        return vector(number), lower

    return _numba.intrinsic(fill)


# A row, or a strip, that holds one number.
filled, filled_strip = _filling(_ROW), _filling(_STRIP)


@inlined
def clip(row: Row, least: Row, most: Row) -> Row:
    return minimum(maximum(row, least), most)


@_numba.intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    vector = _Vector(types.float32, mask.width) if isinstance(mask, _Vector) else types.float32

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        options = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_as(vector, context, builder, *option) for option in options))

    return vector(mask, chosen, otherwise), lower


def _of_llvm(name: str) -> Any:
    def apply(_: Any, row: Any) -> Any:
        def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            kind = ir.FunctionType(values[0].type, [values[0].type])
            full_name = f"llvm.{name}.v{row.width}f32" if isinstance(row, _Vector) else f"llvm.{name}.f32"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), values)

        return row(row), lower

    return _numba.intrinsic(apply)


sqrt, floor = _of_llvm("sqrt"), _of_llvm("floor")


def _folded(builder: Any, value: Any, width: int) -> Any:
    while (size := value.type.count) > width:
        halves = range(size // 2), range(size // 2, size)
        value = builder.fadd(*(_shuffle(builder, value, value, half) for half in halves))
    return value


@_numba.intrinsic
def total(_: Any, vector: Any) -> Any:
    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.extract_element(_folded(builder, values[0], 1), ir.IntType(32)(0))

    return vector.dtype(vector), lower


@_numba.intrinsic
def subtotals(_: Any, row: Any) -> Any:
    """A row's sum as a float64 piece. The last additions cost the most, and can wait for all blocks."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fpext(
            _folded(builder, values[0], PIECE), context.get_value_type(signature.return_type)
        )

    return _Vector(types.float64, PIECE)(row), lower


def _view(kind_for: Callable[[Any], Any]) -> Any:
    """A function that gives the memory of a contiguous array, a pointer or `Rows` as another kind."""

    def view(_: Any, source: Any, start: Any) -> Any:
        dtype = source.vector.dtype if isinstance(source, _Vectors) else source.dtype

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = values[0]
            if isinstance(source, types.Array):
                address = context.make_array(source)(context, builder, address).data
            address = builder.bitcast(address, context.get_value_type(types.CPointer(dtype)))
            return builder.bitcast(
                builder.gep(address, [values[1]]), context.get_value_type(signature.return_type)
            )

        if isinstance(source, types.Array) and source.layout != "C":
            return None
        return kind_for(dtype)(source, types.intp), lower

    return _numba.intrinsic(view)


# Each takes the memory, and the number of the element to start from.
rows_at = _view(lambda dtype: _Vectors(_Vector(dtype, BLOCK)))
strips_at = _view(lambda dtype: _Vectors(_Vector(dtype, STRIP)))
pieces_at = _view(lambda dtype: _Vectors(_Vector(dtype, PIECE)))
numbers_at = _view(types.CPointer)


def _indexing(result: Callable[..., Any]) -> Callable[..., Any]:
    def typer(rows: Any, index: Any) -> Any:
        return result(rows)(rows, types.intp) if isinstance(rows, _Vectors) else None

    return lambda _: typer


_numba.type_callable(operator.getitem)(_indexing(lambda rows: rows.vector))
_numba.type_callable(operator.add)(_indexing(lambda rows: rows))


@_numba.type_callable(operator.setitem)
def _type_store(_: Any) -> Any:
    return lambda rows, index, row: (
        types.none(rows, types.intp, rows.vector) if isinstance(rows, _Vectors) else None
    )


@_numba.lower_builtin(operator.add, _Vectors, types.Integer)
def _skip(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [values[1]])


@_numba.lower_builtin(operator.getitem, _Vectors, types.Integer)
def _load(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    return builder.load(builder.gep(values[0], [values[1]]), align=4)


@_numba.lower_builtin(operator.setitem, _Vectors, types.Integer, _Vector)
def _store(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    builder.store(values[2], builder.gep(values[0], [values[1]]), align=4)
    return context.get_dummy_value()


@_numba.intrinsic
def opaque(_: Any, count: Any) -> Any:
    """The same number, hidden from the compiler. A long loop, unrolled, would outgrow the code cache."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.asm(ir.FunctionType(values[0].type, [values[0].type]), "", "=r,0", values, False)

    return types.intp(types.intp), lower


@inlined
def replace_where(mask: Row, rows: Rows, values: Rows, count: int) -> None:
    """If the compiler saw that a row is loaded and stored back, it would use a slow masked store."""
    same = rows + opaque(0)
    for row in range(count):
        rows[row] = where(mask, values[row], same[row])


@_numba.intrinsic
def prefetch(_: Any, rows: Any) -> Any:
    """Have the first of these rows brought towards the processor. Any address is harmless."""

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        word, address = ir.IntType(32), builder.bitcast(values[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for cache_line in range(0, 4 * BLOCK, 64):
            # For reading, into the second-level cache, as data.
            builder.call(function, [builder.gep(address, [word(cache_line)]), word(0), word(2), word(1)])
        return context.get_dummy_value()

    return types.none(rows), lower


@_numba.intrinsic
def spread_pieces(_: Any, pieces: Any, places: Any, rows: Any) -> Any:
    """Give each pixel a piece of a table, down PIECE rows or strips: `rows[i][p] = pieces[places[p]][i]`.

    Whole pieces are loaded and transposed in registers, which is several times as fast as gathering numbers.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (table, places, rows), width = values, signature.args[2].vector.width
        lanes, count = range(_TURNED), context.get_value_type(types.intp)
        rows = builder.bitcast(rows, ir.VectorType(ir.FloatType(), _TURNED).as_pointer())
        with cgutils.for_range(builder, count(width // _TURNED)) as loop:
            first = builder.gep(places, [builder.mul(loop.index, count(_TURNED))])
            found = [builder.load(builder.gep(first, [count(lane)])) for lane in lanes]
            found = [builder.load(builder.gep(table, [place]), align=4) for place in found]
            vectors = [_shuffle(builder, found[i], found[i + PIECE], lanes) for i in range(PIECE)]
            for bit in (1, 2, 4):  # Each round swaps one bit of the vector's number with that of the lane's.
                low = [_TURNED + lane - bit if lane & bit else lane for lane in lanes]
                high = [_TURNED + lane if lane & bit else lane + bit for lane in lanes]
                vectors = [
                    _shuffle(builder, vectors[i & ~bit], vectors[i | bit], high if i & bit else low)
                    for i in range(PIECE)
                ]
            for row, vector in enumerate(vectors):
                place = builder.add(loop.index, count(row * width // _TURNED))
                builder.store(vector, builder.gep(rows, [place]), align=4)
        return context.get_dummy_value()

    return types.none(pieces, places, rows), lower
