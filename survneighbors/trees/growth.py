"""Growing one tree by the log-rank statistic U² / V of a split into left and right:

    U = Σ (d_left − d n_left / n),   V = Σ c n_left (n − n_left),   c = d (r − m) / (n² (r − 1)).

The sums run over event times; n and d are the weights at risk and with an event, r and m their
counts of in-bag rows. With competing causes the statistic is Σ U_j² / V_j, in which opposite
effects do not cancel.

A row is an endpoint at its exit, and another of negative weight at its entry.
A node keeps its endpoints from the latest to the earliest, so one pass builds every risk set.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survneighbors.runtime import lanes
from survneighbors.runtime.arrays import Flags, Floats, Indices, Offsets
from survneighbors.runtime.jit import helper, jit
from survneighbors.runtime.lanes import BATCH
from survneighbors.runtime.randomness import below, draw

LEAF = -1
_TIE = 1 + 1e-10
"""A statistic must exceed the best by this factor, so that round-off never breaks a tie."""
_SLACK = 1e-9


class Endpoints(NamedTuple):
    values: Floats
    """(features, endpoints)"""
    levels: Offsets
    """Each feature's number of levels; 0 if it is numeric."""
    time: Indices
    weight: Floats
    died: NDArray[np.uint8]
    """(causes, endpoints)"""
    size: Floats
    """What an endpoint adds to a leaf's size: a subject's exits add up to 1."""


class Rules(NamedTuple):
    max_depth: int
    min_leaf: int
    min_split: int
    max_features: int
    thresholds: int


class Nodes(NamedTuple):
    """A row goes to `child` if its value is at most `threshold`, else to `child + 1`."""

    feature: Indices
    threshold: Floats
    """NaN for a category, whose levels go left where `left_levels` has their bit."""
    child: Indices
    left_levels: Offsets


class SplitBuffers(NamedTuple):
    """Working space. The arrays down to `spread` describe the current node's endpoints."""

    weight: Floats
    size: Floats
    at_risk: Floats
    value: Floats
    score: Floats
    """(causes, endpoints). U is the sum of the left endpoints' scores."""
    spread: Floats
    """(causes, endpoints): c, on the last endpoint of each time."""
    least_variance: Floats
    """For each cause, below which V is round-off."""
    level_keys: Floats
    sums: Floats
    features: Offsets
    spare: Indices
    pending: Offsets
    """The stack of nodes still to split: place, first endpoint, end and depth."""
    keys: NDArray[np.uint64]
    abandoned: Flags
    """One flag, which another thread sets when nobody waits for the tree any longer."""


class ScanBuffers(NamedTuple):
    """Working space for trying every threshold."""

    spread_so_far: Floats
    risk_so_far: Floats
    statistic: Floats
    """For the threshold after each endpoint, in the order of their values."""
    fenwick: Floats
    orders: Indices


class Node(NamedTuple):
    length: int
    size: float
    splittable: bool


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
    _push(pending[0], 0, 0, len(ids), 0)
    keys[0], waiting, used = key, 1, 1
    while waiting and not buffers.abandoned[0]:
        waiting -= 1
        place, first, end, depth = pending[waiting]
        key, members = keys[waiting], ids[first:end]
        nodes.feature[place], nodes.threshold[place], nodes.child[place] = LEAF, 0.0, 0
        if depth >= rules.max_depth:
            continue
        node = _describe(endpoints, copies, members, rules, buffers)
        if not node.splittable:
            continue
        if scan is not None:
            _prepare_scan(buffers, node, scan)
        best, feature, threshold, tried = _SLACK, LEAF, 0.0, 0
        for turn in range(len(buffers.features)):
            candidate = _draw_feature(buffers.features, turn, key)
            _load_values(endpoints, members, candidate, key, buffers)
            if scan is None:
                statistic, cut = _best_sampled(buffers, node, rules, draw(key, np.uint64(~turn)))
            else:
                order = scan.orders[_sort_by_value(buffers.value, node.length, scan.orders)]
                statistic, cut = _best_of_all(buffers, node, rules, scan, order)
            if statistic > best * _TIE:
                best, feature, threshold = statistic, candidate, cut
            tried += statistic > 0
            if tried == rules.max_features:
                break
        if feature == LEAF:
            continue
        _load_values(endpoints, members, feature, key, buffers)
        _record(nodes, place, feature, threshold, used, endpoints.levels[feature], buffers)
        middle = first + _partition(members, buffers, threshold)
        _push(pending[waiting], used + 1, middle, end, depth + 1)
        _push(pending[waiting + 1], used, first, middle, depth + 1)
        keys[waiting], keys[waiting + 1] = draw(key, np.uint64(0)), draw(key, np.uint64(1))
        waiting, used = waiting + 2, used + 2
    return used


@helper
def _push(task: Offsets, place: int, first: int, end: int, depth: int) -> None:
    task[0], task[1], task[2], task[3] = place, first, end, depth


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
def _describe(
    endpoints: Endpoints,
    copies: NDArray[np.uint8],
    members: Indices,
    rules: Rules,
    buffers: SplitBuffers,
) -> Node:
    """Fill the buffers with the node's risk sets."""
    count, size = len(members), 0.0
    for i in range(count):
        endpoint = np.uint32(members[i])
        buffers.size[i] = endpoints.size[endpoint] * copies[endpoint]
        size += buffers.size[i]
    if size + _SLACK < rules.min_split or size + _SLACK < 2 * rules.min_leaf:
        return Node(count, size, False)
    splittable = False
    for cause in range(len(endpoints.died)):
        buffers.least_variance[cause] = 1e-12 * _describe_cause(
            endpoints, copies, members, cause, buffers
        )
        splittable |= buffers.least_variance[cause] > 0
    return Node(count, size, splittable)


@helper
def _describe_cause(
    endpoints: Endpoints,
    copies: NDArray[np.uint8],
    members: Indices,
    cause: int,
    buffers: SplitBuffers,
) -> float:
    """Fill in the cause's scores and spreads, and return Σ c n²."""
    count, died, score, spreads = (
        len(members),
        endpoints.died[cause],
        buffers.score[cause],
        buffers.spread[cause],
    )
    at_risk, events, rows, deaths, variance = 0.0, 0.0, 0, 0, 0.0
    for i in range(count):
        endpoint = np.uint32(members[i])
        # numba's int() would leave the count unsigned, and an entry must subtract it.
        repeats: Any = np.int64(copies[endpoint])
        weight = endpoints.weight[endpoint] * repeats
        at_risk, rows = at_risk + weight, rows + (repeats if weight > 0 else -repeats)
        events, deaths = events + weight * died[endpoint], deaths + repeats * died[endpoint]
        buffers.weight[i], buffers.value[i], buffers.at_risk[i] = weight, died[endpoint], at_risk
        score[i], spreads[i] = 0.0, 0.0
        if i + 1 == count or endpoints.time[np.uint32(members[i + 1])] != endpoints.time[endpoint]:
            hazard = events / at_risk if rows > 0 else 0.0
            spread = hazard * (rows - deaths) / (at_risk * (rows - 1)) if rows > 1 else 0.0
            score[i], spreads[i] = hazard, spread
            variance += spread * at_risk * at_risk
            events, deaths = 0.0, 0
    hazard = 0.0
    for back in range(count):
        at = np.uint64(count - 1 - back)
        hazard += score[at]
        score[at] = buffers.weight[at] * (buffers.value[at] - hazard)
    return variance


@helper
def _load_values(
    endpoints: Endpoints, members: Indices, feature: int, key: Any, buffers: SplitBuffers
) -> None:
    """A category's levels are lined up by (O − E) / (O + E) in this node, not by their codes.

    Of several causes, one is drawn for that.
    """
    column, levels = endpoints.values[feature], endpoints.levels[feature]
    for i in range(len(members)):
        buffers.value[i] = column[np.uint32(members[i])]
    if not levels:
        return
    cause = below(draw(~key, np.uint64(feature)), len(endpoints.died))
    while buffers.least_variance[cause] <= 0:
        cause = (cause + 1) % len(endpoints.died)
    excess, total, score = buffers.level_keys[0], buffers.level_keys[1], buffers.score[cause]
    for level in range(levels):
        excess[level], total[level] = 0.0, 0.0
    for i in range(len(members)):
        level = int(buffers.value[i])
        excess[level] += score[i]
        total[level] += (
            2 * buffers.weight[i] * endpoints.died[cause, np.uint32(members[i])] - score[i]
        )
    for level in range(levels):
        excess[level] = excess[level] / total[level] if total[level] > 0 else 0.0
    for i in range(len(members)):
        buffers.value[i] = excess[int(buffers.value[i])]


@helper
def _statistic(score: float, variance: float, least_variance: float) -> float:
    return score * score / variance if (variance > least_variance) & (least_variance > 0) else 0.0


@helper
def _allowed(node: Node, rules: Rules, left_size: float) -> bool:
    least = rules.min_leaf - _SLACK
    return (left_size >= least) & (node.size - left_size >= least)


@helper
def _best_sampled(buffers: SplitBuffers, node: Node, rules: Rules, key: Any) -> tuple[float, float]:
    """Thresholds are the values of random endpoints, scored a batch to a pass."""
    best, threshold, sums = 0.0, 0.0, buffers.sums
    for first in range(0, rules.thresholds, BATCH):
        for lane in range(BATCH):
            turn = np.uint64((first + lane) % rules.thresholds)
            sums[lane] = buffers.value[below(draw(key, turn), node.length)]
        for attempt in range(2):
            _score_batch(buffers, node.length)
            if attempt or first or not _all_left(sums, node):
                break
            # A rare flag's common value is all that was drawn; the other end splits it off.
            for i in range(node.length):
                sums[0] = buffers.value[i] if buffers.value[i] < sums[0] else sums[0]
        for lane in range(BATCH):
            statistic = sums[4 * BATCH + lane] * _allowed(node, rules, sums[3 * BATCH + lane])
            if statistic > best * _TIE:
                best, threshold = statistic, sums[lane]
    return best, threshold


@helper
def _all_left(sums: Floats, node: Node) -> bool:
    every = True
    for lane in range(BATCH):
        every &= sums[3 * BATCH + lane] > node.size - _SLACK
    return every


@helper
def _score_batch(buffers: SplitBuffers, count: int) -> None:
    """After the thresholds in `sums`, put each one's U, V, left size and statistic."""
    sums = buffers.sums
    thresholds = lanes.load(sums, 0)
    lanes.store(sums, 4 * BATCH, lanes.zeros(sums))
    for cause in range(len(buffers.score)):
        scores, spreads = buffers.score[cause], buffers.spread[cause]
        left = score = variance = size = lanes.zeros(sums)
        for i in range(count):
            value = buffers.value[i]
            left = left + lanes.where_at_least(thresholds, value, buffers.weight[i])
            score = score + lanes.where_at_least(thresholds, value, scores[i])
            size = size + lanes.where_at_least(thresholds, value, buffers.size[i])
            variance = variance - left * (left - buffers.at_risk[i]) * spreads[i]
        lanes.store(sums, BATCH, score)
        lanes.store(sums, 2 * BATCH, variance)
        lanes.store(sums, 3 * BATCH, size)
        for lane in range(BATCH):
            least = buffers.least_variance[cause]
            sums[4 * BATCH + lane] += _statistic(sums[BATCH + lane], sums[2 * BATCH + lane], least)


@helper
def _prepare_scan(buffers: SplitBuffers, node: Node, scan: ScanBuffers) -> None:
    """Σ c and Σ c n, over the times that each endpoint affects: its own and the earlier ones."""
    for cause in range(len(buffers.spread)):
        spread, risk = 0.0, 0.0
        for i in range(node.length - 1, -1, -1):
            spread += buffers.spread[cause, i]
            risk += buffers.spread[cause, i] * buffers.at_risk[i]
            scan.spread_so_far[cause, i], scan.risk_so_far[cause, i] = spread, risk


@helper
def _sort_by_value(value: Floats, count: int, orders: Indices) -> int:
    """A bottom-up merge sort between the two rows of `orders`, which returns the one it ends in."""
    row, width = 0, 1
    for i in range(count):
        orders[row, i] = i
    while width < count:
        source, target = orders[row], orders[1 - row]
        for first in range(0, count, 2 * width):
            middle, end = min(first + width, count), min(first + 2 * width, count)
            left, right = first, middle
            for out in range(first, end):
                a, b = source[np.uint64(left)], source[np.uint64(right - (right == end))]
                in_order = value[np.uint32(a)] <= value[np.uint32(b)]
                from_left = (right == end) | ((left < middle) & in_order)
                target[out] = a if from_left else b
                left, right = left + from_left, right + (not from_left)
        row, width = 1 - row, 2 * width
    return row


@helper
def _best_of_all(
    buffers: SplitBuffers, node: Node, rules: Rules, scan: ScanBuffers, order: Indices
) -> tuple[float, float]:
    for cause in range(len(buffers.score)):
        _add_statistics(buffers, node, cause, scan, order)
    best, threshold, size = 0.0, 0.0, 0.0
    for step in range(node.length - 1):
        i, statistic = order[step], scan.statistic[step]
        size += buffers.size[i]
        if (
            statistic > best * _TIE
            and buffers.value[order[step + 1]] > buffers.value[i]
            and _allowed(node, rules, size)
        ):
            best, threshold = statistic, buffers.value[i]
    return best, threshold


@helper
def _add_statistics(
    buffers: SplitBuffers, node: Node, cause: int, scan: ScanBuffers, order: Indices
) -> None:
    """Move the endpoints left one by one. A Fenwick tree gives Σ c n_left, which updates V."""
    fenwick = scan.fenwick
    for i in range(node.length + 1):
        fenwick[i, 0], fenwick[i, 1] = 0.0, 0.0
    score, variance, all_spread = 0.0, 0.0, 0.0
    for step in range(node.length - 1):
        i = order[step]
        weight, spread = buffers.weight[i], scan.spread_so_far[cause, i]
        later_weight, later_spread, cell = 0.0, 0.0, i
        while cell:
            later_weight += fenwick[cell, 0]
            later_spread += fenwick[cell, 1]
            cell &= cell - 1
        overlap = later_weight * spread + all_spread - later_spread
        variance += weight * (scan.risk_so_far[cause, i] - 2 * overlap - weight * spread)
        cell = i + 1
        while cell <= node.length:
            fenwick[cell, 0] += weight
            fenwick[cell, 1] += weight * spread
            cell += cell & -cell
        all_spread += weight * spread
        score += buffers.score[cause, i]
        statistic = _statistic(score, variance, buffers.least_variance[cause])
        scan.statistic[step] = scan.statistic[step] + statistic if cause else statistic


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
def _partition(members: Indices, buffers: SplitBuffers, threshold: float) -> int:
    """Stable, so that both children keep their time order; and free of branches."""
    left, right = np.uint64(0), np.uint64(0)
    for i in range(len(members)):
        goes_left = buffers.value[i] <= threshold
        members[left] = buffers.spare[right] = members[i]
        left, right = left + np.uint64(goes_left), right + np.uint64(not goes_left)
    for moved in range(right):
        members[left + np.uint64(moved)] = buffers.spare[moved]
    return np.int64(left)  # type: ignore[return-value]
