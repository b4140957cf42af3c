"""A forest without rows: each leaf's observed and expected events, in a few intervals of time."""

import numpy as np

from survneighbors.curves.cross_fitted import CrossFittedHazards
from survneighbors.runtime.arrays import Floats, Offsets, ratio
from survneighbors.runtime.state import State
from survneighbors.storage.rowless.hazards import StoredHazards
from survneighbors.storage.rowless.pruning import BareTrees
from survneighbors.storage.rowless.source import Source
from survneighbors.storage.rowless.subjects import group_ends
from survneighbors.table.times import last_at_or_before
from survneighbors.trees.ensemble import Trees
from survneighbors.trees.intervals import (
    PRIOR_ROWS,
    IntervalKernel,
    IntervalSums,
    cut_baselines,
    interval_count,
    stored_ends,
)
from survneighbors.trees.nodes import LEAF

_PRECISION = np.float16
"""Three digits are more than a leaf knows, and too few to tell one leaf's rows by another's."""


def kernel_state(
    source: Source, ensemble: Trees, hazards: CrossFittedHazards, detail: int = 1
) -> State:
    """With `detail` times the usual intervals. Every row counts once, so that more leaves stay."""
    sample, workers, table = source.sample, source.plan.workers, source.life_table

    def filled(trees: BareTrees) -> Trees:
        return Trees.filled(sample, *trees, np.ones_like(ensemble.inbag), workers)

    trees = BareTrees(ensemble.nodes, ensemble.roots).snapped(source)
    trees = trees.pruned(_subjects(filled(trees), source.heads.shares) >= source.heads.enough)[0]
    cells = _interval_ends(source, interval_count(detail**2 * sample.event.sum()))
    ends = last_at_or_before(sample.grid, table.boundaries[cells])
    sums = IntervalSums.of(hazards, filled(trees), workers, ends, PRIOR_ROWS).nodes.reshape(
        len(trees.nodes.feature), 2, -1
    )
    # Only their ratio matters, so both are brought near 1.
    sums = ratio(sums, sums[trees.nodes.feature == LEAF, 1].mean(axis=0), 0.0)
    values = sums.reshape(len(sums), -1).clip(max=np.finfo(_PRECISION).max).astype(_PRECISION)
    return trees.state(values) | {"ends": table.places(cells)}


def _subjects(ensemble: Trees, shares: Floats) -> Floats:
    sizes = np.empty(len(ensemble.ranges))
    for tree, members in enumerate(ensemble.members):
        running = np.append(0, np.cumsum(shares[members & ((1 << ensemble.row_bits) - 1)]))
        nodes = slice(ensemble.roots[tree], ensemble.roots[tree + 1])
        sizes[nodes] = np.diff(running[ensemble.ranges[nodes]])[:, 0].round(6)
    return sizes


def _interval_ends(source: Source, count: int) -> Offsets:
    """Among the life table's boundaries."""
    sample, table = source.sample, source.life_table
    cells, counts = source.heads.by_value(
        table.cells(sample.time), sample.event & (sample.time <= table.last)
    )
    running = np.cumsum(counts)
    nearest = np.abs(running[:, None] - running[-1] * np.arange(1, count) / count).argmin(axis=0)
    ends = np.unique([*nearest, len(cells) - 1]).astype(np.int64)
    ends = ends[group_ends(np.diff(running[ends], prepend=0), source.fewest)]
    return cells[ends[:-1]].astype(np.int64)


def stored_kernel(hazards: StoredHazards, state: State) -> IntervalKernel:
    outline = hazards.sample
    ends = stored_ends(outline, state, "ends")
    trees, sums = BareTrees.restore(
        outline, state, _PRECISION, 2 * outline.causes * (len(ends) + 1)
    )
    if not len(trees.inbag) or sums.min() < 0:
        raise ValueError("a forest has no tree, or a negative count")
    _, interval, edges = cut_baselines(hazards, ends)
    kernel = IntervalKernel(trees, IntervalSums(hazards, interval, edges, sums))
    kernel.interval_refusal = "An interval from a forest's neighbors"
    return kernel
