"""The inner loop of the network, as LLVM vector code.

Each presynaptic cell has one bit for each cell of a tile. Taken four at a time, active cells give
every cell of the tile a 4-bit number, and its input from the four is that entry in a table of the
16 possible sums of their rates. The table fits one register, so a single permute looks up 16 cells.
AVX2 has room for three cells at a time. Any other CPU takes them singly, with a select.

Arrays are C-contiguous, of uint32 or float32, and nothing checks their bounds.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils

from bmiloop.jit import cpu_has, inline_llvm

WORDS = 16  # a row of a tile is one cache line: bit b of word w is cell b * WORDS + w
TILE = 32 * WORDS

_I32, _F32 = ir.IntType(32), ir.FloatType()


class _Registers(NamedTuple):
    """What this processor's vector registers allow."""

    lanes: int  # 32-bit numbers in one register
    group: int  # cells looked up at once
    sums: int  # registers that hold running sums
    permute: str | None  # LLVM's name for the instruction that looks up a table in a register


def _registers() -> _Registers:
    if cpu_has("avx512f"):
        return _Registers(16, 4, 16, "llvm.x86.avx512.permvar.sf.512")
    if cpu_has("avx2"):
        return _Registers(8, 3, 8, "llvm.x86.avx2.permps")
    return _Registers(8, 1, 8, None)


_CPU = _registers()
GROUP, LANES = _CPU.group, _CPU.lanes
_INTS, _FLOATS = ir.VectorType(_I32, LANES), ir.VectorType(_F32, LANES)


@inline_llvm
def append_active(_: Any, rate_hz: Any, first: Any, active: Any, n_active: Any) -> Any:
    """Add the active ones of the 16 cells from `first` to the list, and give its new length.

    For AVX-512 only. It may write 16 entries beyond the list's end.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rate_hz, first, active, n_active = _unwrap(context, builder, signature, arguments)
        rates = builder.load(_vector_at(builder, rate_hz, first, _FLOATS), align=4)
        firing = builder.fcmp_ordered(">", rates, _FLOATS(None))
        cells = builder.add(_splat(builder, builder.trunc(first, _I32)), _INTS(list(range(LANES))))
        name = "llvm.x86.avx512.mask.compress.v16i32"
        packed = _call(builder, name, _INTS, cells, _INTS(None), firing)
        builder.store(packed, _vector_at(builder, active, n_active, _INTS), align=4)
        count = builder.ctpop(builder.bitcast(firing, ir.IntType(LANES)))
        return builder.add(n_active, builder.zext(count, n_active.type))

    return types.intp(rate_hz, types.intp, active, types.intp), generate


@inline_llvm
def fill_table(_: Any, rate_hz: Any, members: Any, n_members: Any, table: Any) -> Any:
    """Make entry n the total rate of the members whose bits are set in n. Spare ones add none."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rate_hz, members, n_members, table = _unwrap(context, builder, signature, arguments)
        total = _FLOATS(None)
        for k in range(GROUP):
            rate = builder.load(
                builder.gep(rate_hz, [builder.load(builder.gep(members, [_I32(k)]))])
            )
            rate = builder.select(
                builder.icmp_signed(">", n_members, n_members.type(k)), rate, _F32(0)
            )
            holds = _FLOATS([float(entry >> k & 1) for entry in range(LANES)])
            total = builder.fadd(total, builder.fmul(_splat(builder, rate), holds))
        builder.store(total, _vector_at(builder, table, _I32(0), _FLOATS), align=4)

    return types.void(rate_hz, members, types.intp, table), generate


@inline_llvm
def sum_tile(_: Any, bits: Any, active: Any, tables: Any, n_groups: Any, sums: Any) -> Any:
    """Set each of a tile's `sums` to the total rate of the active cells that project onto it.

    `bits` is (cell, WORDS). `active` lists GROUP cells for each row of `tables`: (group, LANES).
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        bits, active, tables, n_groups, sums = _unwrap(context, builder, signature, arguments)
        # There are too few registers to sum all 32 bits of a word at once. So a pass over the
        # active cells takes every fourth bit, starting from its "phase", and needs 8 registers.
        # With 16 registers it takes two phases.
        phases_at_once = _CPU.sums // 8
        for word in range(0, WORDS, LANES):
            for first in range(0, 4, phases_at_once):
                phases = range(first, first + phases_at_once)
                totals = _one_pass(builder, bits, active, tables, n_groups, word, phases)
                for bit, total in totals.items():
                    place = _vector_at(builder, sums, _I32(bit * WORDS + word), _FLOATS)
                    builder.store(builder.load(total), place, align=4)

    return types.void(bits, active, tables, types.intp, sums), generate


def _one_pass(
    builder: Any, bits: Any, active: Any, tables: Any, n_groups: Any, word: int, phases: range
) -> dict[int, Any]:
    """Write the loop over the groups of active cells. Give the sum for each bit it covers."""
    totals = {
        bit: cgutils.alloca_once_value(builder, _FLOATS(None))
        for phase in phases
        for bit in range(phase, 32, 4)
    }
    with cgutils.for_range(builder, n_groups) as loop:
        whole = loop.index.type
        table_at = builder.mul(loop.index, whole(LANES))
        table = builder.load(_vector_at(builder, tables, table_at, _FLOATS), align=4)
        rows = []
        for member in range(GROUP):
            position = builder.add(builder.mul(loop.index, whole(GROUP)), whole(member))
            cell = builder.zext(builder.load(builder.gep(active, [position])), whole)
            row_at = builder.add(builder.mul(cell, whole(WORDS)), whole(word))
            rows.append(builder.load(_vector_at(builder, bits, row_at, _INTS), align=4))
        for phase in phases:
            nibbles = _interleave(builder, rows, phase)
            for shift in range(0, 32, 4):
                found = _look_up(builder, table, builder.lshr(nibbles, _INTS(shift)))
                total = totals[phase + shift]
                builder.store(builder.fadd(builder.load(total), found), total)
    return totals


def _interleave(builder: Any, rows: list[Any], phase: int) -> Any:
    """Words in which bit k of nibble n is bit 4n + phase of row k."""
    nibbles = _INTS(None)
    for k, row in enumerate(rows):
        shift = builder.shl if k > phase else builder.lshr
        moved = shift(row, _INTS(abs(k - phase)))
        nibbles = builder.or_(nibbles, builder.and_(moved, _INTS(0x11111111 << k)))
    return nibbles


def _look_up(builder: Any, table: Any, index: Any) -> Any:
    """Each lane's entry of the table, by the low GROUP bits of its index."""
    if _CPU.permute:
        return _call(builder, _CPU.permute, _FLOATS, table, index)
    connected = builder.icmp_signed("<", builder.shl(index, _INTS(31)), _INTS(None))
    return builder.select(connected, builder.shuffle_vector(table, table, _INTS(1)), _FLOATS(None))


def _unwrap(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments, with each array as a pointer to its data."""
    return [
        context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _splat(builder: Any, scalar: Any) -> Any:
    """A vector with this value in every lane."""
    vector = builder.insert_element(ir.VectorType(scalar.type, LANES)(None), scalar, _I32(0))
    return builder.shuffle_vector(vector, vector, _INTS(None))


def _vector_at(builder: Any, data: Any, offset: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), kind.as_pointer())
