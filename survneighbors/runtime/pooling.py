"""Within each segment of a ragged array, pooling the entries that share a key."""

from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Floats, Indices, Offsets
from survneighbors.runtime.jit import helper, jit
from survneighbors.runtime.lanes import count_bits, lowest_bit


class Pools(NamedTuple):
    offsets: Offsets
    keys: Indices
    """Each segment's distinct keys, ascending."""
    slots: Indices
    """For each entry given, the position of its key in `keys`."""

    def sum(self, values: Floats) -> Floats:
        return _sum_by_slot(self.slots, values, np.zeros(len(self.keys)))


def pool(offsets: Offsets, keys: Indices) -> Pools:
    """Keys are at least -1. A two-level bit set orders them in linear time, without a sort."""
    words = (int(keys.max(initial=0)) + 1) // 64 + 1
    pools = Pools(np.zeros_like(offsets), np.empty_like(keys), np.empty_like(keys))
    bits = _BitSet(*(np.zeros(size, np.int64) for size in (words, words // 64 + 1, words)))
    _fill_pools(offsets, keys, bits, pools)
    return pools._replace(keys=pools.keys[: pools.offsets[-1]])


class _BitSet(NamedTuple):
    words: Offsets
    summary: Offsets
    """One bit for each word that is not 0."""
    first_slot: Offsets


@jit
def _fill_pools(offsets: Offsets, keys: Indices, bits: _BitSet, pools: Pools) -> None:
    words = bits.words
    for segment in range(len(offsets) - 1):
        entries = range(np.uint64(offsets[segment]), np.uint64(offsets[segment + 1]))
        for entry in entries:
            bit = keys[entry] + 1
            words[np.uint32(bit >> 6)] |= 1 << (bit & 63)
            bits.summary[np.uint32(bit >> 12)] |= 1 << ((bit >> 6) & 63)
        pools.offsets[segment + 1] = _number_words(bits, pools.offsets[segment])
        for entry in entries:
            bit = keys[entry] + 1
            word = np.uint32(bit >> 6)
            slot = np.uint32(bits.first_slot[word] + count_bits(words[word] & ~(-1 << (bit & 63))))
            pools.slots[entry] = slot
            pools.keys[slot] = keys[entry]
        for pooled in range(pools.offsets[segment], pools.offsets[segment + 1]):
            words[(pools.keys[pooled] + 1) >> 6] = 0


@helper
def _number_words(bits: _BitSet, slot: int) -> int:
    for group in range(len(bits.summary)):
        filled = bits.summary[group]
        bits.summary[group] = 0
        while filled:
            word = 64 * group + lowest_bit(filled)
            bits.first_slot[word] = slot
            slot += count_bits(bits.words[word])
            filled &= filled - 1
    return slot


@jit
def _sum_by_slot(slots: Indices, values: Floats, sums: Floats) -> Floats:
    for entry in range(len(slots)):
        sums[slots[entry]] += values[entry]
    return sums
