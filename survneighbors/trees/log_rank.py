"""A node's best split, by the log-rank statistic U² / V of its rows on the left and right:

    U = Σ (d_left − d n_left / n),   V = Σ c n_left (n − n_left),   c = d (r − m) / (n² (r − 1)).

The sums run over event times; n and d are the weights at risk and with an event, r and m their
counts of in-bag rows. With competing causes the statistic is Σ U_j² / V_j, in which opposite
effects do not cancel.

A row is an endpoint at its exit, and another of negative weight at its entry.
A node keeps its endpoints from the latest to the earliest, so one pass builds every risk set.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from survneighbors.regression.levels import FREE_LEVELS, lasting_share, random_sign
from survneighbors.runtime import lanes
from survneighbors.runtime.arrays import Floats, Indices
from survneighbors.runtime.jit import helper
from survneighbors.runtime.lanes import BATCH
from survneighbors.runtime.randomness import below, draw
from survneighbors.trees.nodes import Batch, Endpoints, Node, Rules, ScanBuffers, SplitBuffers

TIE = 1 + 1e-10
"""A statistic must exceed the best by this factor, so that round-off never breaks a tie."""
SLACK = 1e-9


@helper
def describe(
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
    if size + SLACK < rules.min_split or size + SLACK < 2 * rules.min_leaf:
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
def load_values(
    endpoints: Endpoints, members: Indices, feature: int, key: Any, buffers: SplitBuffers
) -> float:
    """A category's levels are lined up by (O − E) / (O + E) in this node, not by their codes.

    Of several causes, one is drawn for that. It returns the share of a statistic that would last.
    """
    column, levels = endpoints.values[feature], endpoints.levels[feature]
    for i in range(len(members)):
        buffers.value[i] = column[np.uint32(members[i])]
    if not levels:
        return 1.0
    cause = below(draw(~key, np.uint64(feature)), len(endpoints.died))
    while buffers.least_variance[cause] <= 0:
        cause = (cause + 1) % len(endpoints.died)
    excess, total, score = buffers.level_keys[0], buffers.level_keys[1], buffers.score[cause]
    signed, signs = buffers.level_keys[2], draw(~key, ~np.uint64(feature))
    for level in range(levels):
        excess[level], total[level], signed[level] = 0.0, 0.0, 0.0
    for i in range(len(members)):
        level, endpoint = int(buffers.value[i]), np.uint32(members[i])
        excess[level] += score[i]
        total[level] += 2 * buffers.weight[i] * endpoints.died[cause, endpoint] - score[i]
        if levels > FREE_LEVELS:
            signed[level] += score[i] * random_sign(signs, endpoints.cluster[endpoint])
    squares, signed_squares = 0.0, 0.0
    for level in range(levels):
        inverse = 1 / total[level] if total[level] > SLACK else 0.0
        squares += excess[level] * excess[level] * inverse
        signed_squares += signed[level] * signed[level] * inverse
        excess[level] = excess[level] / total[level] if total[level] > SLACK else 0.0
    # Levels that say nothing go with a random row. At 0 they would mostly join the lower risks.
    for_absent = excess[int(buffers.value[below(signs, len(members))])]
    for level in range(levels if levels > FREE_LEVELS else 0):
        excess[level] = excess[level] if total[level] > SLACK else for_absent
    for i in range(len(members)):
        buffers.value[i] = excess[int(buffers.value[i])]
    return lasting_share(squares, signed_squares, levels)


@helper
def _statistic(score: float, variance: float, least_variance: float) -> float:
    return score * score / variance if (variance > least_variance) & (least_variance > 0) else 0.0


@helper
def _allowed(node: Node, rules: Rules, left_size: float) -> bool:
    least = rules.min_leaf - SLACK
    return (left_size >= least) & (node.size - left_size >= least)


@helper
def best_sampled(buffers: SplitBuffers, node: Node, rules: Rules, key: Any) -> tuple[float, float]:
    """Thresholds are the values of random endpoints, scored a batch to a pass."""
    best, threshold, batch = 0.0, 0.0, buffers.batch
    for first in range(0, rules.thresholds, BATCH):
        for lane in range(BATCH):
            turn = np.uint64((first + lane) % rules.thresholds)
            batch.threshold[lane] = buffers.value[below(draw(key, turn), node.length)]
        for attempt in range(2):
            _score_batch(buffers, node.length)
            if attempt or first or not _all_left(batch, node):
                break
            # A rare flag's common value is all that was drawn; the other end splits it off.
            for i in range(node.length):
                batch.threshold[0] = min(buffers.value[i], batch.threshold[0])
        for lane in range(BATCH):
            statistic = batch.statistic[lane] * _allowed(node, rules, batch.left_size[lane])
            if statistic > best * TIE:
                best, threshold = statistic, batch.threshold[lane]
    return best, threshold


@helper
def _all_left(batch: Batch, node: Node) -> bool:
    every = True
    for lane in range(BATCH):
        every &= batch.left_size[lane] > node.size - SLACK
    return every


@helper
def _score_batch(buffers: SplitBuffers, count: int) -> None:
    batch = buffers.batch
    thresholds = lanes.load(batch.threshold, 0)
    lanes.store(batch.statistic, 0, lanes.zeros(batch.statistic))
    for cause in range(len(buffers.score)):
        scores, spreads = buffers.score[cause], buffers.spread[cause]
        left = score = variance = size = lanes.zeros(batch.score)
        for i in range(count):
            value = buffers.value[i]
            left = left + lanes.where_at_least(thresholds, value, buffers.weight[i])
            score = score + lanes.where_at_least(thresholds, value, scores[i])
            size = size + lanes.where_at_least(thresholds, value, buffers.size[i])
            variance = variance - left * (left - buffers.at_risk[i]) * spreads[i]
        lanes.store(batch.score, 0, score)
        lanes.store(batch.variance, 0, variance)
        lanes.store(batch.left_size, 0, size)
        least = buffers.least_variance[cause]
        for lane in range(BATCH):
            batch.statistic[lane] += _statistic(batch.score[lane], batch.variance[lane], least)


@helper
def prepare_scan(buffers: SplitBuffers, node: Node, scan: ScanBuffers) -> None:
    """Σ c and Σ c n, over the times that each endpoint affects: its own and the earlier ones."""
    for cause in range(len(buffers.spread)):
        spread, risk = 0.0, 0.0
        for i in range(node.length - 1, -1, -1):
            spread += buffers.spread[cause, i]
            risk += buffers.spread[cause, i] * buffers.at_risk[i]
            scan.spread_so_far[cause, i], scan.risk_so_far[cause, i] = spread, risk


@helper
def sort_by_value(value: Floats, count: int, orders: Indices) -> int:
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
def best_of_all(
    buffers: SplitBuffers, node: Node, rules: Rules, scan: ScanBuffers, order: Indices
) -> tuple[float, float]:
    for cause in range(len(buffers.score)):
        _add_statistics(buffers, node, cause, scan, order)
    best, threshold, size = 0.0, 0.0, 0.0
    for step in range(node.length - 1):
        i, statistic = order[step], scan.statistic[step]
        size += buffers.size[i]
        if (
            statistic > best * TIE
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
