"""The array types that cross into compiled code. One dtype a role, so one compilation each."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Offsets = NDArray[np.int64]
"""Where each segment of a ragged array starts, and after the last one, its total length."""
Flags = NDArray[np.bool_]
Rows = slice | NDArray[np.int64]
"""Some of the rows of an array."""


def offsets_of(lengths: NDArray[np.integer]) -> Offsets:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def owners(offsets: Offsets) -> Offsets:
    """The segment that each entry belongs to."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def stable_order(keys: Indices) -> Offsets:
    """A stable `argsort`. With each key's position beside it, numpy's quicker sort will do."""
    return np.sort(keys.astype(np.int64) << 32 | np.arange(len(keys))) & (2**32 - 1)


def members(group: NDArray[np.integer]) -> list[Offsets]:
    """The positions of each group's entries."""
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1)


def distinct_rows(values: Floats) -> tuple[Offsets, Offsets]:
    """The first row of each kind, and each row's kind. NaN equals NaN."""
    cells = np.ascontiguousarray(values + 0.0)
    keys = cells.view(f"V{cells.shape[1] * 8}" if cells.shape[1] > 1 else np.int64).ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def segment_sums(offsets: Offsets, values: Floats) -> Floats:
    sums = np.zeros(len(offsets) - 1)
    filled = np.diff(offsets) > 0
    sums[filled] = np.add.reduceat(values, offsets[:-1][filled])
    return sums


def ratio(numerator: Floats, denominator: Floats | Indices, otherwise: float) -> Floats:
    """The quotient, or `otherwise` where the denominator is not above 0."""
    out = np.full(np.broadcast_shapes(numerator.shape, denominator.shape), otherwise)
    return np.divide(numerator, denominator, out=out, where=denominator > 0)


def sums_by(group: np.ndarray, values: Floats, groups: int) -> Floats:
    """Floats even without values, where `bincount` gives integers."""
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


def in_proportion(weight: Floats, count: int, offset: float) -> Offsets:
    """So many rows, each drawn about as often as it weighs. The offset lies between 0 and 1."""
    return np.searchsorted(
        np.cumsum(weight / weight.mean()), (np.arange(count) + offset) * (len(weight) / count)
    )


def quantiles(values: Floats, weight: Floats, shares: Floats) -> Floats:
    """R's default quantiles, as if each row were there as often as it weighs, the least once."""
    order = np.argsort(values)
    copies = weight[order] / min(weight.min(), 1)
    ends, places = np.cumsum(copies), shares * (copies.sum() - 1)
    low, high = (
        values[order][
            np.searchsorted(ends, np.floor(places) + step, "right").clip(max=len(ends) - 1)
        ]
        for step in (0, 1)
    )
    return low + (places % 1) * (high - low)
