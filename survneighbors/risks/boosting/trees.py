"""One round of boosting: a tree that takes a Newton step on the rows' gradients.

A leaf's value is G / (H + λ), from its sums of gradients and curvatures, and a split gains
G_left² / (H_left + λ) + G_right² / (H_right + λ) − G² / (H + λ).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survneighbors.regression.levels import FREE_LEVELS, lasting_share, random_sign
from survneighbors.risks.boosting.bins import Bins
from survneighbors.runtime.arrays import Floats, Indices, Offsets
from survneighbors.runtime.jit import helper, jit
from survneighbors.runtime.ordering import partition, set_pending
from survneighbors.runtime.randomness import below, draw

Codes = NDArray[np.uint16]

_GRADIENT, _CURVATURE, _SIZE = range(3)
_TIE = 1 + 1e-10
_LEVEL_PRIOR = 10.0
"""Expected events added to each level before levels are ordered, so that a rare one is average."""


class BoostingRules(NamedTuple):
    max_depth: int
    min_leaf: float
    learning_rate: float
    penalty: float
    least_gain: float
    row_share: float
    features: int
    """How many are drawn for a tree."""


class BoostedTrees(NamedTuple):
    """A row goes to `child`, or past it if its bin is among `right`. A leaf is its own child."""

    feature: Indices
    child: Indices
    right: Offsets
    """(nodes, words): a bit for each bin."""
    value: Floats


class Gradients(NamedTuple):
    codes: Codes
    gradient: Floats
    curvature: Floats
    size: Floats
    """What a row adds to a leaf's size; 0 if it is held out."""
    cluster: Indices


class Buffers(NamedTuple):
    members: Indices
    spare: Indices
    features: Offsets
    histograms: Floats
    """(depth + 1, bins, 3), one for each node that waits."""
    pending: Offsets
    """Their place, first member, end and depth."""
    order: Offsets
    keys: Floats
    lasting: Floats
    """For each feature, the share of a split's gain in the current node that would last."""


@jit
def grow(
    rows: Gradients,
    bins: Bins,
    rules: BoostingRules,
    key: Any,
    buffers: Buffers,
    tree: BoostedTrees,
) -> int:
    """Fill `tree`, and return its number of nodes."""
    pending, features = buffers.pending, buffers.features[: rules.features]
    count = _draw_sample(rows, rules, key, buffers)
    _fill_histogram(rows, bins, features, buffers.members[:count], buffers.histograms[0])
    set_pending(pending[0], 0, 0, count, 0)
    waiting, used = 1, 1
    while waiting:
        waiting -= 1
        place, first, end, depth = pending[waiting]
        histogram = buffers.histograms[waiting]
        total = _sum_bins(histogram, bins.offsets[features[0]], bins.offsets[features[0] + 1])
        _judge_levels(rows, bins, histogram, buffers.members[first:end], key, rules, buffers)
        feature, cut = _best_split(histogram, bins, features, total, rules, buffers)
        _make_leaf(tree, place, total, rules)
        if feature < 0:
            continue
        left = _record(tree, place, used, histogram, bins, feature, cut, buffers)
        _make_leaf(tree, used, left, rules)
        _make_leaf(tree, used + 1, _less(total, left), rules)
        if depth + 1 < rules.max_depth:
            split = tree, place, feature, rows.codes
            middle = first + partition(buffers.members[first:end], buffers.spare, _goes_left, split)
            # Only the smaller child is summed. The other has what remains of the parent's sums.
            small = int(middle - first > end - middle)
            start, stop = (middle, end) if small else (first, middle)
            summed = buffers.histograms[waiting + 1]
            _fill_histogram(rows, bins, features, buffers.members[start:stop], summed)
            _subtract(histogram, summed, bins, features)
            set_pending(pending[waiting + 1], used + small, start, stop, depth + 1)
            start, stop = (first, middle) if small else (middle, end)
            set_pending(pending[waiting], used + 1 - small, start, stop, depth + 1)
            waiting += 2
        used += 2
    return used


@jit
def add_values(
    trees: BoostedTrees, roots: Offsets, depths: Offsets, codes: Codes, nodes: Indices, out: Floats
) -> None:
    """Add each tree's leaf values to `out`. Rows step together, so none waits for a load."""
    for first in range(0, len(codes), len(nodes)):
        block, sums = codes[first : first + len(nodes)], out[first : first + len(nodes)]
        for tree in range(len(roots)):
            for row in range(len(block)):
                nodes[row] = roots[tree]
            for _ in range(depths[tree]):
                for row in range(len(block)):
                    node = np.uint32(nodes[row])
                    code = block[row, np.uint32(trees.feature[node])]
                    nodes[row] = trees.child[node] + _goes_right(trees, node, code)
            for row in range(len(block)):
                sums[row] += trees.value[np.uint32(nodes[row])]


@helper
def _goes_right(trees: BoostedTrees, node: Any, code: Any) -> int:
    return (trees.right[node, np.uint32(code >> 6)] >> (np.int64(code) & 63)) & 1


@helper
def _goes_left(split: tuple[BoostedTrees, int, int, Codes], _: int, row: int) -> bool:
    tree, node, feature, codes = split
    return not _goes_right(tree, node, codes[np.uint32(row), np.uint32(feature)])


@helper
def _draw_sample(rows: Gradients, rules: BoostingRules, key: Any, buffers: Buffers) -> int:
    """Some of the clusters, and some of the features."""
    count, bound = 0, np.uint64(rules.row_share * 2.0**32)
    for row in range(len(rows.size)):
        buffers.members[count] = row
        drawn = draw(key, np.uint64(rows.cluster[row])) >> np.uint64(32) < bound
        count += drawn & (rows.size[row] > 0)
    features = buffers.features
    for turn in range(rules.features if rules.features < len(features) else 0):
        pick = turn + below(draw(~key, np.uint64(turn)), len(features) - turn)
        features[turn], features[pick] = features[pick], features[turn]
    return count


@helper
def _fill_histogram(
    rows: Gradients, bins: Bins, features: Offsets, members: Indices, sums: Floats
) -> None:
    for feature in features:
        for at in range(bins.offsets[feature], bins.offsets[feature + 1]):
            sums[at, _GRADIENT] = sums[at, _CURVATURE] = sums[at, _SIZE] = 0.0
    for i in range(len(members)):
        row = np.uint32(members[i])
        gradient, curvature, size = rows.gradient[row], rows.curvature[row], rows.size[row]
        for j in range(len(features)):
            feature = np.uint64(features[j])
            cell = np.uint64(bins.offsets[feature]) + np.uint64(rows.codes[row, feature])
            sums[cell, _GRADIENT] += gradient
            sums[cell, _CURVATURE] += curvature
            sums[cell, _SIZE] += size


@helper
def _subtract(histogram: Floats, part: Floats, bins: Bins, features: Offsets) -> None:
    for feature in features:
        for at in range(bins.offsets[feature], bins.offsets[feature + 1]):
            for kind in range(3):
                histogram[at, kind] -= part[at, kind]


_Sums = tuple[float, float, float]


@helper
def _plus(sums: _Sums, histogram: Floats, at: int) -> _Sums:
    return sums[0] + histogram[at, 0], sums[1] + histogram[at, 1], sums[2] + histogram[at, 2]


@helper
def _less(total: _Sums, part: _Sums) -> _Sums:
    return total[0] - part[0], total[1] - part[1], total[2] - part[2]


@helper
def _sum_bins(histogram: Floats, first: int, end: int) -> _Sums:
    sums = (0.0, 0.0, 0.0)
    for at in range(first, end):
        sums = _plus(sums, histogram, at)
    return sums


@helper
def _worth(sums: _Sums, rules: BoostingRules) -> float:
    return sums[_GRADIENT] * sums[_GRADIENT] / (sums[_CURVATURE] + rules.penalty)


@helper
def _line_up(histogram: Floats, bins: Bins, feature: int, buffers: Buffers) -> int:
    """Fill `order` and return its length. Levels go by their Newton steps (Shell's sort)."""
    first = bins.offsets[feature]
    order, keys = buffers.order[: bins.offsets[feature + 1] - first], buffers.keys
    for code in range(len(order)):
        order[code] = code
    gap = len(order) if bins.is_category[feature] else 0
    for code in range(gap):
        keys[code] = histogram[first + code, _GRADIENT] / (
            histogram[first + code, _CURVATURE] + _LEVEL_PRIOR
        )
    while gap > 1:
        gap = max(gap * 5 // 11, 1)
        for end in range(gap, len(order)):
            code, at = order[end], end
            while at >= gap and keys[order[at - gap]] > keys[code]:
                order[at], at = order[at - gap], at - gap
            order[at] = code
    return len(order)


@helper
def _judge_levels(
    rows: Gradients,
    bins: Bins,
    histogram: Floats,
    members: Indices,
    key: Any,
    rules: BoostingRules,
    buffers: Buffers,
) -> None:
    signed, signs = buffers.keys, draw(~key, ~np.uint64(len(members)))
    for feature in buffers.features[: rules.features]:
        sums = histogram[bins.offsets[feature] : bins.offsets[feature + 1]]
        if not bins.is_category[feature] or len(sums) <= FREE_LEVELS:
            continue
        # The step that all levels share is no effect of theirs.
        total = _sum_bins(sums, 0, len(sums))
        shared = total[_GRADIENT] / (total[_CURVATURE] + rules.penalty)
        for code in range(len(sums)):
            signed[code] = 0.0
        for row in members:
            score = rows.gradient[row] - shared * rows.curvature[row]
            signed[rows.codes[row, feature]] += score * random_sign(signs, rows.cluster[row])
        squares, signed_squares = 0.0, 0.0
        for code in range(len(sums)):
            own = sums[code, _GRADIENT] - shared * sums[code, _CURVATURE]
            squares += own * own / (sums[code, _CURVATURE] + _LEVEL_PRIOR)
            signed_squares += signed[code] * signed[code] / (sums[code, _CURVATURE] + _LEVEL_PRIOR)
        buffers.lasting[feature] = lasting_share(squares, signed_squares, len(sums))


@helper
def _best_split(
    histogram: Floats,
    bins: Bins,
    features: Offsets,
    total: _Sums,
    rules: BoostingRules,
    buffers: Buffers,
) -> tuple[int, int]:
    """The feature, and how many of its bins go left; -1 if no split gains."""
    unsplit, least = _worth(total, rules), rules.min_leaf - 1e-6
    best, chosen, cut = unsplit + rules.least_gain + 1e-9, -1, 0
    for feature in features[: len(features) * (total[_SIZE] >= 2 * least)]:
        order, left = buffers.order[: _line_up(histogram, bins, feature, buffers)], (0.0, 0.0, 0.0)
        lasting = buffers.lasting[feature]
        for at in range(len(order) - 1):
            left = _plus(left, histogram, bins.offsets[feature] + order[at])
            right = _less(total, left)
            worth = unsplit + lasting * (_worth(left, rules) + _worth(right, rules) - unsplit)
            if worth > best * _TIE and left[_SIZE] >= least and right[_SIZE] >= least:
                best, chosen, cut = worth, feature, at + 1
    return chosen, cut


@helper
def _make_leaf(tree: BoostedTrees, place: int, sums: _Sums, rules: BoostingRules) -> None:
    tree.feature[place], tree.child[place] = 0, place
    tree.value[place] = rules.learning_rate * sums[_GRADIENT] / (sums[_CURVATURE] + rules.penalty)
    for word in range(tree.right.shape[1]):
        tree.right[place, word] = 0


@helper
def _record(
    tree: BoostedTrees,
    place: int,
    child: int,
    histogram: Floats,
    bins: Bins,
    feature: int,
    cut: int,
    buffers: Buffers,
) -> _Sums:
    """Turn a leaf into a split, and return the sums of its left side."""
    tree.feature[place], tree.child[place] = feature, child
    order, left = buffers.order[: _line_up(histogram, bins, feature, buffers)], (0.0, 0.0, 0.0)
    for at in range(len(order)):
        if at < cut:
            left = _plus(left, histogram, bins.offsets[feature] + order[at])
        else:
            tree.right[place, order[at] >> 6] |= 1 << (order[at] & 63)
    return left
