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
from survneighbors.runtime.arrays import Indices
from survneighbors.runtime.jit import helper
from survneighbors.runtime.lanes import BATCH
from survneighbors.runtime.randomness import below, draw
from survneighbors.trees.nodes import (
    CAUSE,
    SIGN,
    TIME,
    WEIGHT,
    Batch,
    Endpoints,
    Node,
    NodeValues,
    Rules,
    SplitBuffers,
)

TIE = 1 + 1e-10
"""A statistic must exceed the best by this factor, so that round-off never breaks a tie."""
SLACK = 1e-9
_CACHED_ENDPOINTS = 2**15
"""A longer column is gathered in a loop of its own, which can wait for many loads at once."""


@helper
def describe(
    endpoints: Endpoints,
    copies: NDArray[np.uint8],
    members: Indices,
    rules: Rules,
    buffers: SplitBuffers,
) -> Node:
    """Fill the buffers with the node's risk sets."""
    count, size, splittable = len(members), 0.0, False
    least = max(rules.min_split, 2 * rules.min_leaf) - SLACK
    # So many rows, each drawn at least once, need no pass to tell that they are enough.
    size_is_at_risk = endpoints.sized_by_weight and count >= least
    for i in range(0 if size_is_at_risk else count):
        endpoint = np.uint32(members[i])
        buffers.size[i] = endpoints.size[endpoint] * copies[endpoint]
        size += buffers.size[i]
    for cause in range(len(buffers.score) if size_is_at_risk or size >= least else 0):
        _sum_risk_sets(endpoints, copies, members, cause, buffers)
        buffers.least_variance[cause] = 1e-12 * _score_endpoints(count, cause, buffers)
        splittable |= buffers.least_variance[cause] > 0
    size = buffers.at_risk[count - 1] if size_is_at_risk else size
    return Node(count, size, splittable, endpoints.sized_by_weight)


@helper
def _sum_risk_sets(
    endpoints: Endpoints,
    copies: NDArray[np.uint8],
    members: Indices,
    cause: int,
    buffers: SplitBuffers,
) -> None:
    """Running sums, of which those of the events begin anew at each time."""
    sums, own = buffers.sums, cause + 1.0
    at_risk, rows, events, deaths, time = 0.0, 0.0, 0.0, 0.0, -1.0
    for i in range(len(members)):
        endpoint = np.uint32(members[i])
        outcome, repeats = endpoints.outcome[endpoint], np.float64(copies[endpoint])
        weight, died = outcome[WEIGHT] * repeats, 1.0 * (outcome[CAUSE] == own)
        goes_on, time = 1.0 * (outcome[TIME] == time), outcome[TIME]
        at_risk, rows = at_risk + weight, rows + outcome[SIGN] * repeats
        events, deaths = events * goes_on + weight * died, deaths * goes_on + repeats * died
        buffers.weight[i], buffers.at_risk[i], sums.event[i] = weight, at_risk, weight * died
        sums.rows[i], sums.events[i], sums.deaths[i], sums.time[i] = rows, events, deaths, time
    sums.time[len(members)] = -1.0


@helper
def _score_endpoints(count: int, cause: int, buffers: SplitBuffers) -> float:
    """Fill in the cause's scores and spreads, and return Σ c n²."""
    sums, score, spreads = buffers.sums, buffers.score[cause], buffers.spread[cause]
    # Without branches or running sums, this loop takes several endpoints at once.
    for i in range(count):
        rows, at_risk, closes = sums.rows[i], buffers.at_risk[i], sums.time[i] != sums.time[i + 1]
        hazard = sums.events[i] / at_risk
        spread = hazard * (rows - sums.deaths[i]) / (at_risk * (rows - 1))
        score[i] = hazard if closes & (rows > 0) else 0.0
        spreads[i] = spread if closes & (rows > 1) else 0.0
    hazard, variance = 0.0, 0.0
    for back in range(count):
        at = np.uint64(count - 1 - back)
        hazard += score[at]
        variance += spreads[at] * buffers.at_risk[at] * buffers.at_risk[at]
        score[at] = sums.event[at] - buffers.weight[at] * hazard
    return variance


@helper
def node_values(
    endpoints: Endpoints, members: Indices, feature: int, key: Any, buffers: SplitBuffers
) -> NodeValues:
    column, is_category = endpoints.values[feature], endpoints.levels[feature] > 0
    if not is_category and len(column) <= _CACHED_ENDPOINTS:
        return NodeValues(column, members, 1.0)
    for i in range(len(members)):
        buffers.value[i] = column[np.uint32(members[i])]
    lasting = _line_up_levels(endpoints, members, feature, key, buffers) if is_category else 1.0
    return NodeValues(buffers.value, buffers.places[: len(members)], lasting)


@helper
def value_at(values: NodeValues, place: int) -> float:
    return values.column[np.uint32(values.places[np.uint64(place)])]


@helper
def _line_up_levels(
    endpoints: Endpoints, members: Indices, feature: int, key: Any, buffers: SplitBuffers
) -> float:
    """In `buffers.value`, replace each level's code by its (O − E) / (O + E) in this node.

    Of several causes, one is drawn for that. It returns the share of a statistic that would last.
    """
    levels, causes = endpoints.levels[feature], len(buffers.score)
    cause = below(draw(~key, np.uint64(feature)), causes)
    while buffers.least_variance[cause] <= 0:
        cause = (cause + 1) % causes
    excess, total, score = buffers.level_keys[0], buffers.level_keys[1], buffers.score[cause]
    signed, signs = buffers.level_keys[2], draw(~key, ~np.uint64(feature))
    for level in range(levels):
        excess[level], total[level], signed[level] = 0.0, 0.0, 0.0
    for i in range(len(members)):
        level, endpoint = int(buffers.value[i]), np.uint32(members[i])
        excess[level] += score[i]
        died = endpoints.outcome[endpoint, CAUSE] == cause + 1
        total[level] += 2 * buffers.weight[i] * died - score[i]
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
def chi_squared(score: float, variance: float, least_variance: float) -> float:
    return score * score / variance if (variance > least_variance) & (least_variance > 0) else 0.0


@helper
def leaves_allowed(node: Node, rules: Rules, left_size: float) -> bool:
    least = rules.min_leaf - SLACK
    return (left_size >= least) & (node.size - left_size >= least)


@helper
def best_sampled(
    values: NodeValues, buffers: SplitBuffers, node: Node, rules: Rules, key: Any
) -> tuple[float, float]:
    """Thresholds are the values of random endpoints, scored a batch to a pass."""
    best, threshold, batch = 0.0, 0.0, buffers.batch
    for first in range(0, rules.thresholds, BATCH):
        for lane in range(BATCH):
            turn = np.uint64((first + lane) % rules.thresholds)
            batch.threshold[lane] = value_at(values, below(draw(key, turn), node.length))
        for attempt in range(2):
            _score_batch(values, buffers, node)
            if attempt or first or not _all_left(batch, node):
                break
            # A rare flag's common value is all that was drawn; the other end splits it off.
            for i in range(node.length):
                batch.threshold[0] = min(value_at(values, i), batch.threshold[0])
        for lane in range(BATCH):
            statistic = batch.statistic[lane] * leaves_allowed(node, rules, batch.left_size[lane])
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
def _score_batch(values: NodeValues, buffers: SplitBuffers, node: Node) -> None:
    batch = buffers.batch
    lanes.store(batch.statistic, 0, lanes.zeros(batch.statistic))
    for cause in range(len(buffers.score)):
        _sum_left(values, buffers, cause, node.length)
        least = buffers.least_variance[cause]
        for lane in range(BATCH):
            batch.statistic[lane] += chi_squared(batch.score[lane], batch.variance[lane], least)
    if not node.sized_by_weight:
        thresholds, size = lanes.load(batch.threshold, 0), lanes.zeros(batch.left_size)
        for i in range(node.length):
            is_left = lanes.one_if_at_least(thresholds, value_at(values, i))
            size = lanes.add_where(size, is_left, buffers.size[i])
        lanes.store(batch.left_size, 0, size)


@helper
def _sum_left(values: NodeValues, buffers: SplitBuffers, cause: int, count: int) -> None:
    """Each threshold's U and V, and its left weight in place of its left size."""
    batch, scores, spreads = buffers.batch, buffers.score[cause], buffers.spread[cause]
    thresholds = lanes.load(batch.threshold, 0)
    left = score = variance = lanes.zeros(batch.score)
    for i in range(count):
        is_left = lanes.one_if_at_least(thresholds, value_at(values, i))
        left = lanes.add_where(left, is_left, buffers.weight[i])
        score = lanes.add_where(score, is_left, scores[i])
        variance = variance - left * (left - buffers.at_risk[i]) * spreads[i]
    lanes.store(batch.score, 0, score)
    lanes.store(batch.variance, 0, variance)
    lanes.store(batch.left_size, 0, left)
