"""The connections from one population, and the sum of its rates at each cell that it reaches.

Rates are summed as whole numbers, called levels. That is quicker than floating point, and gives the
same sums in any order, so on every processor.
"""

from math import ceil
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bmiloop.arrays import Float32s, Int32s
from bmiloop.jit import kernel

from .simd import GROUP, MOST_GROUPS, TILE, WORDS, add_tile, fill_table

Bytes: TypeAlias = np.ndarray[Any, np.dtype[np.uint8]]
Words: TypeAlias = np.ndarray[Any, np.dtype[np.uint16]]

_CACHE_LINE = 64


class Synapses(NamedTuple):
    """A matrix of connections of equal weight, as bits in the layout that `simd` describes."""

    n_post: int
    bits: Words
    sums: Int32s  # of levels
    # Room to work in: the cells that are firing, the level of each, and `simd`'s tables.
    active: Words
    levels: Words
    tables: Bytes


def connect(rng: np.random.Generator, n_pre: int, n_post: int, probability: float) -> Synapses:
    """Connect each presynaptic cell to each postsynaptic one with this probability."""
    n_tiles = ceil(n_post / TILE)
    bits = aligned_zeros((n_tiles, n_pre, WORDS), np.uint16)
    for tile in bits:
        # A seed's wiring depends on the order of these draws, so it must stay as it is.
        connected = (rng.random((n_pre, 16, 32), np.float32) < probability).transpose(0, 2, 1)
        by_bit = connected.reshape(n_pre, 4, 4, WORDS).transpose(0, 3, 2, 1).reshape(n_pre, -1)
        tile[:] = np.packbits(by_bit, axis=-1, bitorder="little").view("<u2")
    sums = aligned_zeros((n_tiles * TILE,), np.int32)
    active, levels = np.zeros((2, n_pre + GROUP), np.uint16)
    return Synapses(n_post, bits, sums, active, levels, aligned_zeros((MOST_GROUPS, 32), np.uint8))


def aligned_zeros(shape: tuple[int, ...], dtype: type[np.generic]) -> np.ndarray[Any, Any]:
    """Make an array that starts on a cache line, since a vector across two costs two loads."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(shape)


@kernel
def sum_rates(synapses: Synapses, rate_hz: Float32s, levels_per_hz: np.float32) -> None:
    """Fill `synapses.sums`. Most cells are silent at any moment, and cost nothing."""
    n_post, bits, sums, active, levels, tables = synapses
    n_active = 0
    for cell in range(len(rate_hz)):
        # Every cell is written, and a silent one is then written over, which compiles without a
        # jump. Unsigned indices spare numba its test for a negative one.
        active[np.uint64(n_active)] = cell
        if rate_hz[np.uint64(cell)] > 0:
            n_active += 1
    for n in range(n_active):
        levels[n] = np.int32(rate_hz[active[n]] * levels_per_hz + np.float32(0.5))
    for spare in range(n_active, n_active + GROUP):  # These fill the last group, and add nothing.
        active[spare] = levels[spare] = 0
    for cell in range(len(sums)):
        sums[cell] = 0
    for first in range(0, n_active, GROUP * MOST_GROUPS):
        n_groups = min((n_active - first + GROUP - 1) // GROUP, MOST_GROUPS)
        for group in range(n_groups):
            fill_table(levels[first + group * GROUP :], tables[group])
        for tile in range(len(bits)):
            n_cells = n_post - tile * TILE
            add_tile(bits[tile], active[first:], tables, n_groups, n_cells, sums[tile * TILE :])
