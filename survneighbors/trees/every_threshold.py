"""The log-rank statistic of every threshold of a feature, in O(n log n)."""

import numpy as np

from survneighbors.runtime.arrays import Floats, Indices
from survneighbors.runtime.jit import helper
from survneighbors.trees.log_rank import TIE, chi_squared, leaves_allowed
from survneighbors.trees.nodes import Node, Rules, ScanBuffers, SplitBuffers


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
        size += buffers.weight[i] if node.sized_by_weight else buffers.size[i]
        if (
            statistic > best * TIE
            and buffers.value[order[step + 1]] > buffers.value[i]
            and leaves_allowed(node, rules, size)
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
        statistic = chi_squared(score, variance, buffers.least_variance[cause])
        scan.statistic[step] = scan.statistic[step] + statistic if cause else statistic
