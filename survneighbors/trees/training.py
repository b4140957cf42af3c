"""Growing many trees: their samples, their working space, and who grows which."""

import sys
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survneighbors.runtime.arrays import Flags, offsets_of
from survneighbors.runtime.lanes import BATCH
from survneighbors.runtime.memory import require_memory
from survneighbors.runtime.parallel import Workers
from survneighbors.runtime.randomness import Purpose, below, stream
from survneighbors.table.sample import Sample
from survneighbors.table.sampling import row_sizes
from survneighbors.trees.ensemble import Trees, level_words
from survneighbors.trees.growth import grow
from survneighbors.trees.nodes import (
    LEAF,
    Batch,
    Endpoints,
    Nodes,
    Rules,
    ScanBuffers,
    SplitBuffers,
)

ALL_THRESHOLDS = 0
UNLIMITED_DEPTH = sys.maxsize
_TREES_A_TASK = 16

Counts = NDArray[np.uint8]


class _Inputs(NamedTuple):
    endpoints: Endpoints
    clusters: int
    rules: Rules
    seed: int
    inbag: Counts | None


def grow_forest(
    sample: Sample, trees: int, rules: Rules, inbag: Counts | None, seed: int, workers: Workers
) -> Trees:
    """`inbag` is (trees, clusters); without it, each tree draws a bootstrap sample of clusters."""
    require_memory(
        (5.0 + 40 / max(rules.min_leaf * sample.subjects / sample.headcount, 1))
        * trees
        * len(sample),
        f"A forest of {trees:,} trees on {len(sample):,} rows",
        "Use fewer trees or a larger min_leaf=.",
    )
    inputs = _Inputs(_endpoints(sample), sample.clusters, rules, seed, inbag)
    if workers.executor is None:
        grown = _grow_trees(inputs, workers, range(trees))
    else:
        tasks = [
            range(trees)[first : first + _TREES_A_TASK] for first in range(0, trees, _TREES_A_TASK)
        ]
        work = partial(_grow_trees, inputs, workers.within_task())
        grown = [tree for batch in workers.tasks(work, tasks, "Growing trees") for tree in batch]
    roots = offsets_of(np.array([len(nodes.feature) for nodes, _ in grown]))
    joined = Nodes(*map(np.concatenate, zip(*(nodes for nodes, _ in grown), strict=True)))
    # An executor may share its results, so only the joined copy is written to.
    for root, end in pairwise(roots):
        joined.child[root:end][joined.feature[root:end] != LEAF] += root
    counts = np.stack([counts for _, counts in grown])
    del grown, inputs
    return Trees.filled(sample, joined, roots, counts, workers)


def _endpoints(sample: Sample) -> Endpoints:
    times = sample.stop if sample.start is None else np.concatenate([sample.stop, sample.start])
    order = np.argsort(-times, kind="stable")
    rows, exits = order % len(sample), order < len(sample)
    return Endpoints(
        sample.values.T.take(rows, axis=1),
        np.array([len(feature.levels) for feature in sample.features]),
        times[order],
        np.where(exits, 1, -1) * (sample.weight / sample.weight.mean())[rows],
        (sample.cause_events.take(rows, axis=1) & exits).astype(np.uint8),
        exits * row_sizes(sample)[rows],
        sample.cluster[rows],
    )


def _grow_trees(inputs: _Inputs, workers: Workers, trees: range) -> list[tuple[Nodes, Counts]]:
    abandoned = np.zeros(1, bool)
    try:
        work = partial(_grow_tree, inputs, abandoned)
        return list(workers.threaded(work, trees, "Growing trees"))
    finally:
        abandoned[0] = True


def _grow_tree(inputs: _Inputs, abandoned: Flags, tree: int) -> tuple[Nodes, Counts]:
    endpoints, clusters = inputs.endpoints, inputs.clusters
    if inputs.inbag is None:
        draws = below(stream(inputs.seed, Purpose.BOOTSTRAP, clusters, tree), clusters)
        counts = np.bincount(draws, minlength=clusters).astype(np.uint8)
    else:
        counts = inputs.inbag[tree]
    copies = counts.take(endpoints.cluster)
    ids = np.flatnonzero(copies > 0).astype(np.int32)
    size, causes = len(ids), len(endpoints.died)
    buffers = SplitBuffers._make(
        [
            *np.empty((4, size)),
            *np.empty((2, causes, size)),
            np.empty(causes),
            np.empty((3, endpoints.levels.max())),
            Batch(*np.empty((5, BATCH))),
            np.empty(len(endpoints.levels), np.int64),
            np.empty(size, np.int32),
            np.empty((size + 1, 4), np.int64),
            np.empty(size + 1, np.uint64),
            abandoned,
        ]
    )
    scan = None
    if inputs.rules.thresholds == ALL_THRESHOLDS:
        orders = np.empty((2, size), np.int32)
        spread, risk = np.empty((2, causes, size))
        scan = ScanBuffers(spread, risk, np.empty(size), np.empty((size + 1, 2)), orders)
    nodes = Nodes(
        np.empty(2 * size, np.int32),
        np.empty(2 * size),
        np.empty(2 * size, np.int32),
        np.zeros((2 * size, level_words(endpoints.levels.max())), np.int64),
    )
    key = stream(inputs.seed, Purpose.SPLITS, 1, tree)[0]
    used = grow(endpoints, copies, ids, inputs.rules, key, buffers, scan, nodes)
    return Nodes._make(field[:used].copy() for field in nodes), counts
