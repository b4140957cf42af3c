"""Trees as plain arrays, and back. Compiled loops check no bounds, so loading checks them all."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survneighbors.runtime.arrays import Offsets, owners
from survneighbors.runtime.parallel import Workers
from survneighbors.runtime.state import State, stored
from survneighbors.table.features import Feature
from survneighbors.table.sample import Sample
from survneighbors.trees.ensemble import Trees, level_words
from survneighbors.trees.nodes import LEAF, Nodes


def trees_state(ensemble: Trees) -> State:
    return {**ensemble.nodes._asdict(), "roots": ensemble.roots, "inbag": ensemble.inbag}


def nodes_from_state(state: State, features: Sequence[Feature]) -> tuple[Nodes, Offsets]:
    """With their roots."""
    levels = np.array([len(feature.levels) for feature in features])
    count = len(state["feature"])
    nodes = Nodes(
        stored(state, "feature", np.int32, (count,)),
        stored(state, "threshold", np.float64, (count,), finite=False),
        stored(state, "child", np.int32, (count,)),
        stored(state, "left_levels", np.int64, (count, level_words(levels.max()))),
    )
    roots = stored(state, "roots", np.int64, (len(state["roots"]),))
    _require(roots[0] == 0 and roots[-1] == count, "the roots miss the nodes")
    _require((roots[1:] > roots[:-1]).all(), "the roots are out of order")
    _check_nodes(nodes, roots, levels)
    return nodes, roots


def trees_from_state(
    state: State, sample: Sample, workers: Workers, everyone: bool = True
) -> Trees:
    nodes, roots = nodes_from_state(state, sample.features)
    _require(trees := len(roots) - 1, "there is no tree")
    inbag = stored(state, "inbag", np.uint8, (trees, sample.clusters))
    ensemble = Trees.filled(sample, nodes, roots, inbag, workers, everyone)
    for tree in range(trees):
        drawn = np.append(0, np.cumsum(ensemble.members[tree] >> ensemble.row_bits > 0))
        first, end = ensemble.ranges[roots[tree] : roots[tree + 1]].T
        _require((drawn[end] > drawn[first]).all(), "a node has no in-bag row")
    return ensemble


def _check_nodes(nodes: Nodes, roots: NDArray[Any], levels: NDArray[Any]) -> None:
    _require(((nodes.feature >= LEAF) & (nodes.feature < len(levels))).all(), "unknown feature")
    splits = np.flatnonzero(nodes.feature != LEAF)
    child = nodes.child[splits].astype(np.int64)
    in_tree = (child > splits) & (child + 1 < roots[owners(roots)[splits] + 1])
    _require(in_tree.all(), "a child lies outside its tree")
    parents = np.bincount(np.concatenate([child, child + 1, roots[:-1]]), minlength=roots[-1])
    _require((parents == 1).all(), "the nodes do not form trees")
    by_levels = levels[nodes.feature[splits]] > 0
    _require((np.isnan(nodes.threshold[splits]) == by_levels).all(), "a split of the wrong kind")


def _require(holds: Any, problem: str) -> None:
    if not holds:
        raise ValueError(f"in the forest, {problem}")
