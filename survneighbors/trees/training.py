"""Growing many trees: their samples, their working space, and who grows which."""

import sys
from functools import lru_cache, partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survneighbors.runtime.arrays import Flags, Indices, offsets_of, stable_order
from survneighbors.runtime.jit import jit
from survneighbors.runtime.lanes import BATCH
from survneighbors.runtime.memory import require_memory
from survneighbors.runtime.parallel import Workers
from survneighbors.runtime.randomness import Purpose, below, draw, stream, stream_key
from survneighbors.table.sample import Sample
from survneighbors.table.sampling import row_sizes
from survneighbors.trees.ensemble import Trees, level_words
from survneighbors.trees.growth import grow
from survneighbors.trees.nodes import (
    CAUSE,
    LEAF,
    SIGN,
    TIME,
    WEIGHT,
    Batch,
    Endpoints,
    Nodes,
    Rules,
    RunningSums,
    ScanBuffers,
    SplitBuffers,
)

ALL_THRESHOLDS = 0
UNLIMITED_DEPTH = sys.maxsize
_TREES_A_TASK = 16
_ENDPOINTS_A_TASK = 20_000
"""For a thread. A small tree takes less time than handing it over does."""

Counts = NDArray[np.uint8]


class _Inputs(NamedTuple):
    endpoints: Endpoints
    clusters: int
    rules: Rules
    seed: int
    inbag: Counts | None
    share: float


def grow_forest(
    sample: Sample,
    trees: int,
    rules: Rules,
    inbag: Counts | None,
    seed: int,
    workers: Workers,
    share: float = 1.0,
) -> Trees:
    """`inbag` is (trees, clusters). Without it, a tree draws this `share` of the clusters."""
    require_memory(
        (5.0 + 40 / max(rules.min_leaf * sample.subjects / sample.headcount, 1))
        * trees
        * len(sample),
        f"A forest of {trees:,} trees on {len(sample):,} rows",
        "Use fewer trees or a larger min_leaf=.",
    )
    inputs = _Inputs(_endpoints(sample), sample.clusters, rules, seed, inbag, share)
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
    return Trees.filled(sample, joined, roots, counts, workers, share == 1)


def _endpoints(sample: Sample) -> Endpoints:
    times = sample.stop if sample.start is None else np.concatenate([sample.stop, sample.start])
    order = stable_order(-times)
    rows, exits = order % len(sample), order < len(sample)
    sign, size = np.where(exits, 1.0, -1.0), exits * row_sizes(sample)[rows]
    weight, cause = sample.weight / sample.weight.mean(), (sample.cause + 1) * sample.event
    outcome = np.empty((len(rows), 4))
    outcome[:, WEIGHT], outcome[:, SIGN] = sign * weight[rows], sign
    outcome[:, TIME], outcome[:, CAUSE] = times[order], exits * cause[rows]
    return Endpoints(
        sample.values.T.take(rows, axis=1),
        np.array([len(feature.levels) for feature in sample.features]),
        outcome,
        sample.causes,
        size,
        sample.cluster[rows],
        bool((size == 1).all() and (weight == 1).all()),
    )


def _grow_trees(inputs: _Inputs, workers: Workers, trees: range) -> list[tuple[Nodes, Counts]]:
    abandoned = np.zeros(1, bool)
    try:
        size = max(_ENDPOINTS_A_TASK // len(inputs.endpoints.size), 1)
        tasks = [trees[first : first + size] for first in range(0, len(trees), size)]

        def work(some: range) -> list[tuple[Nodes, Counts]]:
            return [_grow_tree(inputs, abandoned, tree) for tree in some]

        return list(chain.from_iterable(workers.threaded(work, tasks, "Growing trees")))
    finally:
        abandoned[0] = True


@lru_cache(maxsize=1024)
def _root_key(seed: int, tree: int) -> np.uint64:
    return stream(seed, Purpose.SPLITS, 1, tree)[0]


def _grow_tree(inputs: _Inputs, abandoned: Flags, tree: int) -> tuple[Nodes, Counts]:
    endpoints, clusters = inputs.endpoints, inputs.clusters
    if inputs.inbag is None:
        key = stream_key(inputs.seed, Purpose.BOOTSTRAP, tree)
        counts = _bootstrap(key, round(inputs.share * clusters), np.zeros(clusters, np.uint8))
    else:
        counts = inputs.inbag[tree]
    copies, ids = np.empty(len(endpoints.size), np.uint8), np.empty(len(endpoints.size), np.int32)
    size, causes = _list_in_bag(endpoints.cluster, counts, copies, ids), endpoints.causes
    buffers = SplitBuffers._make(
        [
            *np.empty((4, size)),
            *np.empty((2, causes, size)),
            np.empty(causes),
            np.empty((3, endpoints.levels.max())),
            RunningSums(*np.empty((5, size + 1))),
            Batch(*np.empty((5, BATCH))),
            np.empty(len(endpoints.levels), np.int64),
            np.arange(size, dtype=np.int32),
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
    key = _root_key(inputs.seed, tree)
    used = grow(endpoints, copies, ids[:size], inputs.rules, key, buffers, scan, nodes)
    return Nodes._make(field[:used].copy() for field in nodes), counts


@jit
def _bootstrap(key: Any, draws: int, counts: Counts) -> Counts:
    for turn in range(draws):
        counts[np.uint32(below(draw(key, np.uint64(turn)), len(counts)))] += 1
    return counts


@jit
def _list_in_bag(cluster: Indices, counts: Counts, copies: Counts, ids: Indices) -> int:
    """Fill in each endpoint's copies, and those that have some. It returns their number."""
    size = 0
    for endpoint in range(len(cluster)):
        copies[endpoint], ids[np.uint64(size)] = counts[np.uint32(cluster[endpoint])], endpoint
        size += copies[endpoint] > 0
    return size
