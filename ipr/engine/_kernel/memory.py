"""Vectors and matrices whose entries are lanes. No other file of the kernel computes an address.

A vector is indexed as `vector[i]` and a matrix as `matrix[i, j]`, with no check of the bounds. They are cut one
after another from a single run of memory. A `cursor`, which is an array of one integer, holds the next free
address. So a function that takes a cursor and names some vectors and matrices is a complete layout, and
`allocate` finds the size of that layout by running it.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from ipr.engine._kernel.lanes import BITS, COMPLEX, REAL, WIDTH, Lanes, compiled, inlined, intrinsic, pasted

_FLOAT_BYTES = 8
ALIGNMENT = _FLOAT_BYTES * WIDTH
"""Bytes in one real entry. Every entry must start at a multiple of this."""


class _Matrix(types.Type):
    """The Numba type of a matrix of complex lanes, which are stored row by row."""


_MATRIX = _Matrix("MatrixOfLanes")


@register_model(_Matrix)
class _MatrixModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Matrix) -> None:
        super().__init__(manager, kind, [("entries", types.CPointer(COMPLEX)), ("columns", types.int64)])


@type_callable(operator.getitem)
def _type_of_reading(context: Any) -> Any:
    return lambda matrix, index: COMPLEX if matrix == _MATRIX else None


@type_callable(operator.setitem)
def _type_of_writing(context: Any) -> Any:
    return lambda matrix, index, value: types.none if (matrix, value) == (_MATRIX, COMPLEX) else None


def _entry(builder: Any, matrix: Any, index: Any) -> Any:
    """A pointer to matrix[row, column]."""
    first, columns = cgutils.unpack_tuple(builder, matrix, 2)
    row, column = cgutils.unpack_tuple(builder, index, 2)
    return builder.gep(first, [builder.add(builder.mul(row, columns), column)])


@lower_builtin(operator.getitem, _Matrix, types.BaseTuple)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_entry(builder, *arguments))


@lower_builtin(operator.setitem, _Matrix, types.BaseTuple, Lanes)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    matrix, index, value = arguments
    builder.store(value, _entry(builder, matrix, index))
    return context.get_dummy_value()


@intrinsic
def _as_matrix(typing: Any, vector: Any, columns: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.make_anonymous_struct(builder, arguments)

    return _MATRIX(vector, types.int64), lower


@intrinsic
def row_of(typing: Any, matrix: Any, row: Any) -> Any:
    """A vector that starts at this row of a matrix, and runs on through the rows below it."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, columns = cgutils.unpack_tuple(builder, arguments[0], 2)
        return builder.gep(first, [builder.mul(arguments[1], columns)])

    return types.CPointer(COMPLEX)(matrix, types.int64), lower


@intrinsic
def rest_of(typing: Any, vector: Any, start: Any) -> Any:
    """`vector[start:]`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return vector(vector, types.int64), lower


def _vector_at(kind: Lanes) -> Any:
    """A function that turns an address, or another vector, into a vector of this kind of entry."""

    @intrinsic
    def vector_at(typing: Any, start: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            convert = builder.bitcast if isinstance(start, types.CPointer) else builder.inttoptr
            return convert(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(kind)(start), lower

    return vector_at


reals_at = _vector_at(REAL)
words_at = _vector_at(BITS)
complexes_at = _vector_at(COMPLEX)


@inlined
def _take(cursor: Any, real_entries: int) -> int:
    address = cursor[0]
    cursor[0] += real_entries * ALIGNMENT
    return address


@inlined
def real_vector(cursor: Any, length: int) -> Any:
    return reals_at(_take(cursor, length))


@inlined
def complex_vector(cursor: Any, length: int) -> Any:
    return complexes_at(_take(cursor, 2 * length))


@inlined
def complex_matrix(cursor: Any, rows: int, columns: int) -> Any:
    return _as_matrix(complex_vector(cursor, rows * columns), columns)


@pasted
def allocate(layout: Any, sizes: Any) -> Any:
    """Return zeroed memory, and the workspace that `layout(cursor, sizes)` lays out in it.

    Numba frees an array after its last mention. So pass the memory on to the function that uses the workspace.
    """
    cursor = np.zeros(1, np.int64)
    layout(cursor, sizes)  # from the address 0, the cursor ends at the number of bytes needed
    memory = np.zeros((cursor[0] + ALIGNMENT) // cursor.itemsize, np.int64)
    start = np.int64(memory.ctypes.data)
    cursor[0] = start + -start % ALIGNMENT
    return memory, layout(cursor, sizes)


# NumPy keeps each trial's numbers together, and the kernel keeps each number's trials together. So copying between
# them is a transposition. It is spelled out in shuffles, since LLVM makes a plain loop several times slower.


def _row_pointers(context: Any, builder: Any, array_type: Any, array: Any, column: Any, piece: Any) -> list:
    """For each lane, a pointer to a `piece` of its row of a NumPy array. Spare lanes get the last row's."""
    array = context.make_array(array_type)(context, builder, array)
    rows, _ = cgutils.unpack_tuple(builder, array.shape)
    last_row = builder.sub(rows, rows.type(1))
    pointers = []
    for lane in map(rows.type, range(WIDTH)):
        row = builder.select(builder.icmp_signed("<", lane, rows), lane, last_row)
        pointer = cgutils.get_item_pointer(context, builder, array_type, array, [row, column])
        pointers.append(builder.bitcast(pointer, piece.as_pointer()))
    return pointers


def _pick(builder: Any, first: Any, second: Any, places: range) -> Any:
    """The LLVM vector of the numbers at these places, in two others put end to end."""
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(places))(list(places)))


def _joined(builder: Any, pieces: list) -> Any:
    """LLVM vectors put end to end. Their number is a power of two."""
    if len(pieces) == 1:
        return pieces[0]
    first = _joined(builder, pieces[: len(pieces) // 2])
    second = _joined(builder, pieces[len(pieces) // 2 :])
    return _pick(builder, first, second, range(2 * first.type.count))


def _copiers(columns: int) -> tuple[Any, Any]:
    """Functions of (array, column, entries) that copy this many columns into real entries, and back."""
    piece = ir.VectorType(ir.DoubleType(), columns)

    def read(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, column, entries = arguments
        rows = _row_pointers(context, builder, signature.args[0], array, column, piece)
        tile = _joined(builder, [builder.load(row, align=_FLOAT_BYTES) for row in rows])
        for i in range(columns):
            entry = _pick(builder, tile, tile, range(i, columns * WIDTH, columns))
            builder.store(entry, cgutils.gep(builder, entries, i))

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, column, entries = arguments
        rows = _row_pointers(context, builder, signature.args[0], array, column, piece)
        tile = _joined(builder, [builder.load(cgutils.gep(builder, entries, i)) for i in range(columns)])
        for lane in reversed(range(WIDTH)):  # so that the last row's own lane overwrites the spare ones
            numbers = _pick(builder, tile, tile, range(lane, columns * WIDTH, WIDTH))
            builder.store(numbers, rows[lane], align=_FLOAT_BYTES)

    def copier(lower: Any) -> Any:
        @intrinsic
        def copy(typing: Any, array: Any, column: Any, entries: Any) -> Any:
            return types.none(array, types.int64, entries), lower

        return copy

    return copier(read), copier(write)


_TILE = 4  # columns that are copied at once; wider tiles need more shuffles for each number
_read_tile, _write_tile = _copiers(_TILE)
_read_column, _write_column = _copiers(1)


@compiled
def load(trials: Any, vector: Any) -> None:
    """Copy each of the 1 to WIDTH rows of the NumPy array `trials` into a lane. Spare lanes repeat the last row.

    Each row is a contiguous run of floats. For a complex vector, they are the two parts of each entry in turn.
    """
    entries, columns = reals_at(vector), trials.shape[1]
    in_tiles = columns - columns % _TILE
    for i in range(0, in_tiles, _TILE):
        _read_tile(trials, i, rest_of(entries, i))
    for i in range(in_tiles, columns):
        _read_column(trials, i, rest_of(entries, i))


@compiled
def store(vector: Any, trials: Any) -> None:
    """The inverse of `load`. It does nothing if `trials` has no rows."""
    if len(trials) == 0:
        return
    entries, columns = reals_at(vector), trials.shape[1]
    in_tiles = columns - columns % _TILE
    for i in range(0, in_tiles, _TILE):
        _write_tile(trials, i, rest_of(entries, i))
    for i in range(in_tiles, columns):
        _write_column(trials, i, rest_of(entries, i))
