"""Searching and partitioning within compiled loops. Neither has a branch to mispredict."""

from typing import Any

import numpy as np

from survneighbors.runtime.arrays import Offsets
from survneighbors.runtime.jit import helper


@helper
def last_below(values: Any, first: int, end: int, bound: Any, or_equal: bool) -> int:
    """The last place in the ascending `values[first:end]` below `bound`; `first − 1` if none."""
    at, count = first - 1, end - first + 1
    while count > 1:
        half = count >> 1
        at += half * (values[at + half] <= bound if or_equal else values[at + half] < bound)
        count -= half
    return at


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
