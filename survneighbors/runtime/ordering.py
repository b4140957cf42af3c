"""Searching and partitioning within compiled loops. Neither has a branch to mispredict."""

from typing import Any

import numpy as np

from survneighbors.runtime.arrays import Indices, Offsets
from survneighbors.runtime.jit import helper

SEARCHES_A_STEP = 256
"""Enough to keep the processor busy, and few enough for its cache."""


@helper
def count_below(values: Any, bounds: Any, or_equal: bool, counts: Indices) -> None:
    """For each bound, how many of the ascending `values` lie below it.

    The binary searches take each step together, so that none waits for its own last load.
    """
    for at in range(len(bounds)):
        counts[at] = 0
    remaining = len(values) + 1
    while remaining > 1:
        half = np.int32(remaining >> 1)
        for at in range(len(bounds)):
            value = values[np.uint32(counts[at] + half - 1)]
            counts[at] += half * (value <= bounds[at] if or_equal else value < bounds[at])
        remaining -= remaining >> 1


@helper
def partition(rows: Any, spare: Any, goes_left: Any, split: Any) -> int:
    """Put first the rows for which `goes_left(split, place, row)`, and return their number.

    It is stable, so both sides stay in the order of time and of memory.
    """
    left, right = np.uint64(0), np.uint64(0)
    for place in range(len(rows)):
        row = rows[place]
        is_left = goes_left(split, place, row)
        rows[left] = spare[right] = row
        left, right = left + np.uint64(is_left), right + np.uint64(not is_left)
    for moved in range(right):
        rows[left + np.uint64(moved)] = spare[moved]
    return np.int64(left)  # type: ignore[return-value]


@helper
def set_pending(task: Offsets, place: int, first: int, end: int, depth: int) -> None:
    """A node that waits to be split, and its part of the partitioned rows."""
    task[0], task[1], task[2], task[3] = place, first, end, depth
