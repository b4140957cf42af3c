"""Weighted means of step functions: a forest's leaves, a blend's members."""

import numpy as np

from survneighbors.curves.steps import Steps, single_cause
from survneighbors.runtime.arrays import Floats, Indices, offsets_of
from survneighbors.runtime.jit import jit
from survneighbors.runtime.pooling import pool


def mix(parts: Steps, shares: Floats) -> Steps:
    """The means of consecutive curves, by `shares` of shape (means, curves in each)."""
    lengths = (parts.end - parts.first).reshape(shares.shape).sum(axis=1)
    offsets = offsets_of(lengths)
    times, changes = np.empty(offsets[-1], np.int32), np.empty((2, offsets[-1]))
    final = np.zeros(len(shares))
    _list_changes(parts, shares, times, changes, final)
    pools = pool(offsets, times)
    means = Steps(
        pools.offsets[:-1],
        pools.offsets[1:],
        pools.keys,
        pools.sum(changes[0]),
        pools.sum(changes[1]),
        parts.last_seen.reshape(shares.shape).max(axis=1),
        single_cause(len(pools.keys)),
    )
    _accumulate(means, final)
    if not parts.by_cause.shape[1]:
        return means
    counts = parts.end - parts.first
    jumps = np.arange(len(times)) + np.repeat(parts.first - offsets_of(counts)[:-1], counts)
    rises = parts.cause_rises().take(jumps, axis=2) * np.repeat(shares.ravel(), counts)
    incidences, hazards = (np.array([pools.sum(cause) for cause in kind]) for kind in rises)
    return means.with_causes(incidences, hazards)


@jit
def _list_changes(
    parts: Steps, shares: Floats, times: Indices, changes: Floats, final: Floats
) -> None:
    entry = 0
    for curve in range(len(parts.first)):
        mean, part = divmod(curve, shares.shape[1])
        share, survival, hazard = shares[mean, part], 1.0, 0.0
        for jump in range(parts.first[curve], parts.end[curve]):
            times[entry] = parts.time[jump]
            changes[0, entry] = share * (survival - parts.survival[jump])
            changes[1, entry] = share * (parts.hazard[jump] - hazard)
            survival, hazard = parts.survival[jump], parts.hazard[jump]
            entry += 1
        final[mean] += share * survival


@jit
def _accumulate(means: Steps, final: Floats) -> None:
    """Turn drops and rises into levels. Survival is summed from its end, to stay above 0."""
    for mean in range(len(final)):
        for jump in range(means.first[mean] + 1, means.end[mean]):
            means.hazard[jump] += means.hazard[jump - 1]
        level = final[mean]
        for jump in range(means.end[mean] - 1, means.first[mean] - 1, -1):
            drop = means.survival[jump]
            means.survival[jump] = level if level < 1 else 1.0
            level += drop
