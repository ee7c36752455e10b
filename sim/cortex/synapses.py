"""The connections from one population, and the sum of its rates at each cell that it reaches."""

from math import ceil
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bmiloop.arrays import Float32s
from bmiloop.jit import kernel

from .simd import GROUP, LANES, TILE, WORDS, append_active, fill_table, sum_tile

Words: TypeAlias = np.ndarray[Any, np.dtype[np.uint32]]

_CACHE_LINE = 64


class Synapses(NamedTuple):
    """A matrix of connections of equal weight, as bits in the layout that `simd` describes."""

    bits: Words
    sums: Float32s
    active: Words
    tables: Float32s


def connect(rng: np.random.Generator, n_pre: int, n_post: int, probability: float) -> Synapses:
    """Connect each presynaptic cell to each postsynaptic one with this probability."""
    n_tiles = ceil(n_post / TILE)
    bits = aligned_zeros((n_tiles, n_pre, WORDS), np.uint32)
    for tile in bits:
        connected = rng.random((n_pre, WORDS, 32), np.float32) < probability
        tile[:] = np.packbits(connected, axis=-1, bitorder="little").view("<u4")[..., 0]
    tables = aligned_zeros((n_pre // GROUP + 1, LANES), np.float32)
    sums = aligned_zeros((n_tiles * TILE,), np.float32)
    return Synapses(bits, sums, np.zeros(n_pre + LANES, np.uint32), tables)


def aligned_zeros(shape: tuple[int, ...], dtype: type[np.generic]) -> np.ndarray[Any, Any]:
    """Make an array that starts on a cache line, since a vector across two costs two loads."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(shape)


@kernel
def sum_rates(synapses: Synapses, rate_hz: Float32s) -> None:
    """Fill `synapses.sums`. Most cells are silent at any moment, and cost nothing."""
    bits, sums, active, tables = synapses
    n_active = _list_active(rate_hz, active)
    n_groups = (n_active + GROUP - 1) // GROUP
    for spare in range(n_active, n_groups * GROUP):
        active[spare] = 0  # any cell will do, since no entry of the table will count it
    for group in range(n_groups):
        fill_table(rate_hz, active[group * GROUP :], n_active - group * GROUP, tables[group])
    for tile in range(len(bits)):
        sum_tile(bits[tile], active, tables, n_groups, sums[tile * TILE :])


@kernel
def _list_active(rate_hz: Float32s, active: Words) -> int:
    """Put the cells that are firing at the start of `active`, and give their number."""
    n_active = listed = 0
    if LANES == 16:  # a constant, so without AVX-512 numba never compiles this branch
        listed = len(rate_hz) // LANES * LANES
        for first in range(0, listed, LANES):
            n_active = append_active(rate_hz, first, active, n_active)
    for cell in range(listed, len(rate_hz)):
        # Every cell is written, and a silent one is then written over, which compiles without a
        # jump. Unsigned indices spare numba its test for a negative one.
        active[np.uint64(n_active)] = cell
        if rate_hz[np.uint64(cell)] > 0:
            n_active += 1
    return n_active
