"""Growing one tree by the log-rank statistic U² / V of a split into left and right:

    U = Σ (d_left − d n_left / n),   V = Σ c n_left (n − n_left),   c = d (r − m) / (n² (r − 1)).

The sums run over event times; n and d are the weights at risk and with an event, r and m their
counts of in-bag rows. With competing causes the statistic is Σ U_j² / V_j, in which opposite
effects do not cancel.

A row is a mark at its exit, and another of negative weight at its entry.
A node keeps its marks from the latest to the earliest, so one pass builds every risk set.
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


class Marks(NamedTuple):
    values: Floats
    """(features, marks)"""
    levels: Offsets
    """Each feature's number of levels; 0 if it is numeric."""
    time: Indices
    weight: Floats
    died: NDArray[np.uint8]
    """(causes, marks)"""
    size: Floats
    """What a mark adds to a leaf's size: a subject's exits add up to 1."""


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


class Bench(NamedTuple):
    """Working space: the columns down to `spread` describe the current node, mark by mark."""

    weight: Floats
    size: Floats
    at_risk: Floats
    value: Floats
    score: Floats
    """(causes, marks). U is the sum of the left marks' scores."""
    spread: Floats
    """(causes, marks): c, on the last mark of each time."""
    least_variance: Floats
    """For each cause, below which V is round-off."""
    level_keys: Floats
    sums: Floats
    features: Offsets
    spare: Indices
    pending: Offsets
    """The stack of nodes still to split: place, first mark, end and depth."""
    keys: NDArray[np.uint64]
    abandoned: Flags
    """One flag, which another thread sets when nobody waits for the tree any longer."""


class Ladder(NamedTuple):
    """Working space for trying every threshold."""

    spread_so_far: Floats
    risk_so_far: Floats
    statistic: Floats
    """For the threshold after each mark, in the order of their values."""
    fenwick: Floats
    orders: Indices


class Node(NamedTuple):
    marks: int
    size: float
    splittable: bool


@jit
def grow(
    marks: Marks,
    copies: NDArray[np.uint8],
    ids: Indices,
    rules: Rules,
    key: Any,
    bench: Bench,
    ladder: Ladder | None,
    nodes: Nodes,
) -> int:
    """Fill `nodes` from the in-bag marks `ids`, and return their number.

    A node's random key comes from its place alone, so a shallow tree is the top of a deep one.
    """
    pending, keys = bench.pending, bench.keys
    _push(pending[0], 0, 0, len(ids), 0)
    keys[0], waiting, used = key, 1, 1
    while waiting and not bench.abandoned[0]:
        waiting -= 1
        place, first, end, depth = pending[waiting]
        key, members = keys[waiting], ids[first:end]
        nodes.feature[place], nodes.threshold[place], nodes.child[place] = LEAF, 0.0, 0
        if depth >= rules.max_depth:
            continue
        node = _describe(marks, copies, members, rules, bench)
        if not node.splittable:
            continue
        if ladder is not None:
            _prepare_ladder(bench, node, ladder)
        best, feature, threshold, tried = _SLACK, LEAF, 0.0, 0
        for turn in range(len(bench.features)):
            candidate = _draw_feature(bench.features, turn, key)
            _load_values(marks, members, candidate, key, bench)
            if ladder is None:
                statistic, cut = _best_sampled(bench, node, rules, draw(key, np.uint64(~turn)))
            else:
                order = ladder.orders[_sort_by_value(bench.value, node.marks, ladder.orders)]
                statistic, cut = _best_of_all(bench, node, rules, ladder, order)
            if statistic > best * _TIE:
                best, feature, threshold = statistic, candidate, cut
            tried += statistic > 0
            if tried == rules.max_features:
                break
        if feature == LEAF:
            continue
        _load_values(marks, members, feature, key, bench)
        _record(nodes, place, feature, threshold, used, marks.levels[feature], bench)
        middle = first + _partition(members, bench, threshold)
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
    marks: Marks, copies: NDArray[np.uint8], members: Indices, rules: Rules, bench: Bench
) -> Node:
    """Fill the bench with the node's risk sets."""
    count, size = len(members), 0.0
    for i in range(count):
        mark = np.uint32(members[i])
        bench.size[i] = marks.size[mark] * copies[mark]
        size += bench.size[i]
    if size + _SLACK < rules.min_split or size + _SLACK < 2 * rules.min_leaf:
        return Node(count, size, False)
    splittable = False
    for cause in range(len(marks.died)):
        bench.least_variance[cause] = 1e-12 * _describe_cause(marks, copies, members, cause, bench)
        splittable |= bench.least_variance[cause] > 0
    return Node(count, size, splittable)


@helper
def _describe_cause(
    marks: Marks, copies: NDArray[np.uint8], members: Indices, cause: int, bench: Bench
) -> float:
    """Fill in the cause's scores and spreads, and return Σ c n²."""
    count, died, score, spreads = (
        len(members),
        marks.died[cause],
        bench.score[cause],
        bench.spread[cause],
    )
    at_risk, events, rows, deaths, variance = 0.0, 0.0, 0, 0, 0.0
    for i in range(count):
        mark = np.uint32(members[i])
        # numba's int() would leave the count unsigned, and an entry must subtract it.
        repeats: Any = np.int64(copies[mark])
        weight = marks.weight[mark] * repeats
        at_risk, rows = at_risk + weight, rows + (repeats if weight > 0 else -repeats)
        events, deaths = events + weight * died[mark], deaths + repeats * died[mark]
        bench.weight[i], bench.value[i], bench.at_risk[i] = weight, died[mark], at_risk
        score[i], spreads[i] = 0.0, 0.0
        if i + 1 == count or marks.time[np.uint32(members[i + 1])] != marks.time[mark]:
            hazard = events / at_risk if rows > 0 else 0.0
            spread = hazard * (rows - deaths) / (at_risk * (rows - 1)) if rows > 1 else 0.0
            score[i], spreads[i] = hazard, spread
            variance += spread * at_risk * at_risk
            events, deaths = 0.0, 0
    hazard = 0.0
    for back in range(count):
        at = np.uint64(count - 1 - back)
        hazard += score[at]
        score[at] = bench.weight[at] * (bench.value[at] - hazard)
    return variance


@helper
def _load_values(marks: Marks, members: Indices, feature: int, key: Any, bench: Bench) -> None:
    """A category's levels are lined up by (O − E) / (O + E) in this node, not by their codes.

    Of several causes, one is drawn for that.
    """
    column, levels = marks.values[feature], marks.levels[feature]
    for i in range(len(members)):
        bench.value[i] = column[np.uint32(members[i])]
    if not levels:
        return
    cause = below(draw(~key, np.uint64(feature)), len(marks.died))
    while bench.least_variance[cause] <= 0:
        cause = (cause + 1) % len(marks.died)
    excess, total, score = bench.level_keys[0], bench.level_keys[1], bench.score[cause]
    for level in range(levels):
        excess[level], total[level] = 0.0, 0.0
    for i in range(len(members)):
        level = int(bench.value[i])
        excess[level] += score[i]
        total[level] += 2 * bench.weight[i] * marks.died[cause, np.uint32(members[i])] - score[i]
    for level in range(levels):
        excess[level] = excess[level] / total[level] if total[level] > 0 else 0.0
    for i in range(len(members)):
        bench.value[i] = excess[int(bench.value[i])]


@helper
def _statistic(score: float, variance: float, least_variance: float) -> float:
    return score * score / variance if (variance > least_variance) & (least_variance > 0) else 0.0


@helper
def _allowed(node: Node, rules: Rules, left_size: float) -> bool:
    least = rules.min_leaf - _SLACK
    return (left_size >= least) & (node.size - left_size >= least)


@helper
def _best_sampled(bench: Bench, node: Node, rules: Rules, key: Any) -> tuple[float, float]:
    """Thresholds are the values of random marks, scored a batch to a pass."""
    best, threshold, sums = 0.0, 0.0, bench.sums
    for first in range(0, rules.thresholds, BATCH):
        for lane in range(BATCH):
            turn = np.uint64((first + lane) % rules.thresholds)
            sums[lane] = bench.value[below(draw(key, turn), node.marks)]
        for attempt in range(2):
            _score_batch(bench, node.marks)
            if attempt or first or not _all_left(sums, node):
                break
            # A rare flag's common value is all that was drawn; the other end splits it off.
            for i in range(node.marks):
                sums[0] = bench.value[i] if bench.value[i] < sums[0] else sums[0]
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
def _score_batch(bench: Bench, count: int) -> None:
    """After the thresholds in `sums`, put each one's U, V, left size and statistic."""
    sums = bench.sums
    thresholds = lanes.load(sums, 0)
    lanes.store(sums, 4 * BATCH, lanes.zeros(sums))
    for cause in range(len(bench.score)):
        scores, spreads = bench.score[cause], bench.spread[cause]
        left = score = variance = size = lanes.zeros(sums)
        for i in range(count):
            value = bench.value[i]
            left = left + lanes.where_at_least(thresholds, value, bench.weight[i])
            score = score + lanes.where_at_least(thresholds, value, scores[i])
            size = size + lanes.where_at_least(thresholds, value, bench.size[i])
            variance = variance - left * (left - bench.at_risk[i]) * spreads[i]
        lanes.store(sums, BATCH, score)
        lanes.store(sums, 2 * BATCH, variance)
        lanes.store(sums, 3 * BATCH, size)
        for lane in range(BATCH):
            least = bench.least_variance[cause]
            sums[4 * BATCH + lane] += _statistic(sums[BATCH + lane], sums[2 * BATCH + lane], least)


@helper
def _prepare_ladder(bench: Bench, node: Node, ladder: Ladder) -> None:
    """Σ c and Σ c n, over the times that each mark affects: its own and the earlier ones."""
    for cause in range(len(bench.spread)):
        spread, risk = 0.0, 0.0
        for i in range(node.marks - 1, -1, -1):
            spread += bench.spread[cause, i]
            risk += bench.spread[cause, i] * bench.at_risk[i]
            ladder.spread_so_far[cause, i], ladder.risk_so_far[cause, i] = spread, risk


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
    bench: Bench, node: Node, rules: Rules, ladder: Ladder, order: Indices
) -> tuple[float, float]:
    for cause in range(len(bench.score)):
        _add_statistics(bench, node, cause, ladder, order)
    best, threshold, size = 0.0, 0.0, 0.0
    for step in range(node.marks - 1):
        i, statistic = order[step], ladder.statistic[step]
        size += bench.size[i]
        if (
            statistic > best * _TIE
            and bench.value[order[step + 1]] > bench.value[i]
            and _allowed(node, rules, size)
        ):
            best, threshold = statistic, bench.value[i]
    return best, threshold


@helper
def _add_statistics(bench: Bench, node: Node, cause: int, ladder: Ladder, order: Indices) -> None:
    """Move the marks left one by one. A Fenwick tree gives Σ c n_left, which updates V."""
    fenwick = ladder.fenwick
    for i in range(node.marks + 1):
        fenwick[i, 0], fenwick[i, 1] = 0.0, 0.0
    score, variance, all_spread = 0.0, 0.0, 0.0
    for step in range(node.marks - 1):
        i = order[step]
        weight, spread = bench.weight[i], ladder.spread_so_far[cause, i]
        later_weight, later_spread, cell = 0.0, 0.0, i
        while cell:
            later_weight += fenwick[cell, 0]
            later_spread += fenwick[cell, 1]
            cell &= cell - 1
        overlap = later_weight * spread + all_spread - later_spread
        variance += weight * (ladder.risk_so_far[cause, i] - 2 * overlap - weight * spread)
        cell = i + 1
        while cell <= node.marks:
            fenwick[cell, 0] += weight
            fenwick[cell, 1] += weight * spread
            cell += cell & -cell
        all_spread += weight * spread
        score += bench.score[cause, i]
        statistic = _statistic(score, variance, bench.least_variance[cause])
        ladder.statistic[step] = ladder.statistic[step] + statistic if cause else statistic


@helper
def _record(
    nodes: Nodes, place: int, feature: int, threshold: float, child: int, levels: int, bench: Bench
) -> None:
    nodes.feature[place], nodes.child[place] = feature, child
    nodes.threshold[place] = np.nan if levels else threshold
    for level in range(levels):
        goes_left = np.int64(bench.level_keys[0, level] <= threshold)
        nodes.left_levels[place, level >> 6] |= goes_left << (level & 63)


@helper
def _partition(members: Indices, bench: Bench, threshold: float) -> int:
    """Stable, so that both children keep their time order; and free of branches."""
    left, right = np.uint64(0), np.uint64(0)
    for i in range(len(members)):
        goes_left = bench.value[i] <= threshold
        members[left] = bench.spare[right] = members[i]
        left, right = left + np.uint64(goes_left), right + np.uint64(not goes_left)
    for moved in range(right):
        members[left + np.uint64(moved)] = bench.spare[moved]
    return np.int64(left)  # type: ignore[return-value]
