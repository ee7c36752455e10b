"""The inner loop of the network, as LLVM vector code.

Each presynaptic cell has one bit for each cell of a tile. Taken four at a time, active cells give
every cell of the tile a 4-bit number, and its input from the four is that entry in a table of the
16 possible sums of their levels. The table's low bytes fit one register and its high bytes another,
so two shuffles look up 32 cells, or 64 with AVX-512. A processor with neither AVX2 nor AVX-512
takes the active cells singly, with a select in place of the shuffle.

Arrays are C-contiguous, and nothing checks their bounds.
"""

from collections.abc import Iterable
from itertools import cycle, islice, product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from bmiloop.jit import cpu_has, inline_llvm

# A row of a tile is one cache line of 16-bit words. Each bit of a nibble belongs to another quarter
# of the tile: bit 4 * n + quarter of word w is cell quarter * QUARTER + n * WORDS + w.
WORDS = 32
QUARTER = 4 * WORDS
TILE = 4 * QUARTER

MOST_LEVEL = 0xFFFF // 4  # so that a table's entry has two bytes
# The rows of so many groups stay in the nearest cache. Beyond 256, the 16-bit sums would overflow.
MOST_GROUPS = 64


def _choose_instructions() -> tuple[int, int, str | None]:
    """The cells in a group, the words in a register, and LLVM's name for the shuffle."""
    if cpu_has("avx512bw"):
        return 4, 32, "llvm.x86.avx512.pshuf.b.512"
    if cpu_has("avx2"):
        return 4, 16, "llvm.x86.avx2.pshuf.b"
    return 1, 8, None


GROUP, _LANES, _SHUFFLE = _choose_instructions()

_I8, _I16, _I32 = ir.IntType(8), ir.IntType(16), ir.IntType(32)
_WORDS, _SUMS = ir.VectorType(_I16, _LANES), ir.VectorType(_I32, _LANES)
_BYTES = ir.VectorType(_I8, 2 * _LANES)
_ENTRIES, _HALF_TABLE = ir.VectorType(_I16, 16), ir.VectorType(_I8, 16)


@inline_llvm
def fill_table(_: Any, levels: Any, table: Any) -> Any:
    """Make entry n the sum of those of the first GROUP `levels` whose bits are set in n.

    `table` takes the 16 low bytes, and then the 16 high ones.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        levels, table = _unwrap(context, builder, signature, arguments)
        total = _ENTRIES(None)
        for k in range(GROUP):
            level = builder.load(builder.gep(levels, [_I32(k)]))
            level = builder.insert_element(_ENTRIES(None), level, _I32(0))
            holds = _ENTRIES([-(entry >> k & 1) for entry in range(16)])
            total = builder.add(total, builder.and_(_repeat(builder, level, [0], _ENTRIES), holds))
        for byte in (0, 1):
            half = builder.trunc(builder.lshr(total, _ENTRIES(8 * byte)), _HALF_TABLE)
            builder.store(half, _vector_at(builder, table, _I32(16 * byte), _HALF_TABLE), align=1)

    return types.void(levels, table), generate


@inline_llvm
def add_tile(
    _: Any, bits: Any, active: Any, tables: Any, n_groups: Any, n_cells: Any, sums: Any
) -> Any:
    """Add to each of a tile's int32 `sums` the levels of the active cells that project onto it.

    `bits` is (cell, WORDS). `active` lists GROUP cells for each row of `tables`, of which
    `n_groups` are used, and no more than MOST_GROUPS. Quarters beyond `n_cells` are left out.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        *source, n_cells, sums = _unwrap(context, builder, signature, arguments)
        # There are registers for the sums of one quarter only, so each takes a pass of its own.
        for quarter, word in product(range(4), range(0, WORDS, _LANES)):
            with builder.if_then(
                builder.icmp_signed(">", n_cells, n_cells.type(quarter * QUARTER))
            ):
                for nibble, total in _one_pass(builder, source, word, quarter).items():
                    first = _I32(quarter * QUARTER + nibble * WORDS + word)
                    place = _vector_at(builder, sums, first, _SUMS)
                    builder.store(builder.add(builder.load(place, align=4), total), place, align=4)

    return types.void(bits, active, tables, types.intp, types.intp, sums), generate


def _one_pass(builder: Any, source: list[Any], word: int, quarter: int) -> dict[int, Any]:
    """Write the loop over the groups of active cells. Give the sums for each nibble of a word."""
    bits, active, tables, n_groups = source
    # A shuffle gives two cells' bytes in each word. The words are summed whole, and their upper
    # bytes alone too, from which the sum of the lower ones follows.
    parts = list(product((0, 1), (0, 1)))  # the nibble within its byte, and the table's byte
    wholes = {part: cgutils.alloca_once_value(builder, _WORDS(None)) for part in parts}
    uppers = {part: cgutils.alloca_once_value(builder, _WORDS(None)) for part in parts}
    with cgutils.for_range(builder, n_groups) as loop:
        group, number = loop.index, loop.index.type
        rows = []
        for member in range(GROUP):
            position = builder.add(builder.mul(group, number(GROUP)), number(member))
            cell = builder.zext(builder.load(builder.gep(active, [position])), number)
            row_at = builder.add(builder.mul(cell, number(WORDS)), number(word))
            rows.append(builder.load(_vector_at(builder, bits, row_at, _WORDS), align=2))
        nibbles = _interleave(builder, rows, quarter)
        for part in parts:
            nibble, byte = part
            table_at = builder.add(builder.mul(group, number(32)), number(16 * byte))
            table = builder.load(_vector_at(builder, tables, table_at, _HALF_TABLE), align=1)
            index = builder.and_(builder.lshr(nibbles, _WORDS(4 * nibble)), _WORDS(0x0F0F))
            found = _look_up(builder, table, index)
            for total, term in ((wholes, found), (uppers, builder.lshr(found, _WORDS(8)))):
                builder.store(builder.add(builder.load(total[part]), term), total[part])

    totals = dict.fromkeys(range(4), _SUMS(None))
    for nibble, byte in parts:
        upper = builder.load(uppers[nibble, byte])
        lower = builder.sub(builder.load(wholes[nibble, byte]), builder.shl(upper, _WORDS(8)))
        for place, total in ((nibble, lower), (nibble + 2, upper)):
            term = builder.shl(builder.zext(total, _SUMS), _SUMS(8 * byte))
            totals[place] = builder.add(totals[place], term)
    return totals


def _interleave(builder: Any, rows: list[Any], quarter: int) -> Any:
    """Words in which bit k of nibble n is bit 4n + quarter of row k."""
    nibbles = _WORDS(None)
    for k, row in enumerate(rows):
        shift = builder.shl if k > quarter else builder.lshr
        moved = shift(row, _WORDS(abs(k - quarter)))
        nibbles = builder.or_(nibbles, builder.and_(moved, _WORDS(0x1111 << k)))
    return nibbles


def _look_up(builder: Any, table: Any, index: Any) -> Any:
    """Replace each byte of the index by that entry of the table."""
    index = builder.bitcast(index, _BYTES)
    if _SHUFFLE:
        kind = ir.FunctionType(_BYTES, [_BYTES, _BYTES])
        shuffle = cgutils.get_or_insert_function(builder.module, kind, _SHUFFLE)
        found = builder.call(shuffle, [_repeat(builder, table, range(16), _BYTES), index])
    else:
        is_connected = builder.icmp_unsigned("!=", index, _BYTES(None))
        found = builder.select(is_connected, _repeat(builder, table, [1], _BYTES), _BYTES(None))
    return builder.bitcast(found, _WORDS)


def _repeat(builder: Any, vector: Any, lanes: Iterable[int], kind: Any) -> Any:
    """A vector of this kind, filled with these lanes of the given one over and over."""
    order = ir.VectorType(_I32, kind.count)(list(islice(cycle(lanes), kind.count)))
    return builder.shuffle_vector(vector, vector, order)


def _unwrap(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments, with each array as a pointer to its data."""
    return [
        context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _vector_at(builder: Any, data: Any, offset: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), kind.as_pointer())
