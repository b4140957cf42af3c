"""Growing one tree, node by node."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from survneighbors.runtime.arrays import Indices, Offsets
from survneighbors.runtime.jit import helper, jit
from survneighbors.runtime.ordering import partition, set_pending
from survneighbors.runtime.randomness import below, draw
from survneighbors.trees.every_threshold import best_of_all, prepare_scan, sort_by_value
from survneighbors.trees.log_rank import (
    SLACK,
    TIE,
    best_sampled,
    describe,
    node_values,
    value_at,
)
from survneighbors.trees.nodes import (
    LEAF,
    Endpoints,
    Nodes,
    NodeValues,
    Rules,
    ScanBuffers,
    SplitBuffers,
)


@jit
def grow(
    endpoints: Endpoints,
    copies: NDArray[np.uint8],
    ids: Indices,
    rules: Rules,
    key: Any,
    buffers: SplitBuffers,
    scan: ScanBuffers | None,
    nodes: Nodes,
) -> int:
    """Fill `nodes` from the in-bag endpoints `ids`, and return their number.

    A node's random key comes from its place alone, so a shallow tree is the top of a deep one.
    """
    pending, keys = buffers.pending, buffers.keys
    set_pending(pending[0], 0, 0, len(ids), 0)
    keys[0], waiting, used = key, 1, 1
    while waiting and not buffers.abandoned[0]:
        waiting -= 1
        place, first, end, depth = pending[waiting]
        key, members = keys[waiting], ids[first:end]
        nodes.feature[place], nodes.threshold[place], nodes.child[place] = LEAF, 0.0, 0
        if depth >= rules.max_depth:
            continue
        node = describe(endpoints, copies, members, rules, buffers)
        if not node.splittable:
            continue
        if scan is not None:
            prepare_scan(buffers, node, scan)
        best, feature, threshold, tried = SLACK, LEAF, 0.0, 0
        for turn in range(len(buffers.features)):
            candidate = _draw_feature(buffers.features, turn, key)
            values = node_values(endpoints, members, candidate, key, buffers)
            if scan is None:
                statistic, cut = best_sampled(
                    values, buffers, node, rules, draw(key, np.uint64(~turn))
                )
            else:
                for i in range(node.length):
                    buffers.value[i] = value_at(values, i)
                order = scan.orders[sort_by_value(buffers.value, node.length, scan.orders)]
                statistic, cut = best_of_all(buffers, node, rules, scan, order)
            statistic *= values.lasting
            if statistic > best * TIE:
                best, feature, threshold = statistic, candidate, cut
            tried += statistic > 0
            if tried == rules.max_features:
                break
        if feature == LEAF:
            continue
        values = node_values(endpoints, members, feature, key, buffers)
        _record(nodes, place, feature, threshold, used, endpoints.levels[feature], buffers)
        middle = first + partition(members, buffers.spare, _at_most, (values, threshold))
        set_pending(pending[waiting], used + 1, middle, end, depth + 1)
        set_pending(pending[waiting + 1], used, first, middle, depth + 1)
        keys[waiting], keys[waiting + 1] = draw(key, np.uint64(0)), draw(key, np.uint64(1))
        waiting, used = waiting + 2, used + 2
    return used


@helper
def _draw_feature(features: Offsets, turn: int, key: Any) -> int:
    """One step of a Fisher-Yates shuffle."""
    if turn == 0:
        for feature in range(len(features)):
            features[feature] = feature
    pick = turn + below(draw(key, np.uint64(2 + turn)), len(features) - turn)
    features[turn], features[pick] = features[pick], features[turn]
    return features[turn]


@helper
def _record(
    nodes: Nodes,
    place: int,
    feature: int,
    threshold: float,
    child: int,
    levels: int,
    buffers: SplitBuffers,
) -> None:
    nodes.feature[place], nodes.child[place] = feature, child
    nodes.threshold[place] = np.nan if levels else threshold
    for level in range(levels):
        goes_left = np.int64(buffers.level_keys[0, level] <= threshold)
        nodes.left_levels[place, level >> 6] |= goes_left << (level & 63)


@helper
def _at_most(split: tuple[NodeValues, float], place: int, _: int) -> bool:
    values, threshold = split
    return value_at(values, place) <= threshold
