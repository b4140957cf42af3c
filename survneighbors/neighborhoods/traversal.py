"""The search loop. float32 screens with a safe margin; float64 decides.

Distances here are "reduced": a Euclidean one is squared.
"""

from typing import NamedTuple

import numpy as np

from survneighbors.neighborhoods.kd_tree import KdTree, Singles
from survneighbors.runtime import lanes
from survneighbors.runtime.arrays import Floats, Indices, Offsets
from survneighbors.runtime.jit import helper, jit
from survneighbors.runtime.lanes import TILE

MAXIMUM, SUM, SUM_OF_SQUARES = range(3)
_SINGLE_EPSILON = float(np.finfo(np.float32).eps)
_ROUNDER = 2.0**10 + 1


class Points(NamedTuple):
    """The training rows, in the tree's order."""

    exact: Floats
    scales: Floats
    rank: Indices
    """Of rows at the same distance, the lower rank is the nearer."""
    cluster: Indices
    norm: int
    unit: float
    """What a distance is multiplied by in the float32 copy."""


class Probes(NamedTuple):
    """The queries."""

    exact: Floats
    screen: Singles
    margin: Floats
    """The most that rounding to float32 moves each query, and a point near it."""
    left_out: Indices
    reach: Floats
    """The distance beyond which nothing is wanted; it shrinks in a k-nearest search."""


class Found(NamedTuple):
    """With k > 0, a buffer with `room` for each query. With k = 0, one list for all queries."""

    k: int
    room: int
    distance: Floats
    rank: Indices
    tally: Indices
    """With k > 0, the entries in each buffer. With k = 0, the query of each entry."""


def search(tree: KdTree, points: Points, probes: Probes, found: Found) -> int:
    """Add to `found`, and return the length of its list, or -1 if that has no room."""
    return _traverse(tree, points, probes, found, np.empty(64, np.int64), np.empty(64))


def sort_buffers(found: Found) -> None:
    """Once every tree has been searched, put each query's k nearest in order."""
    _sort_buffers(found, np.empty(64, np.int64))


@jit
def _traverse(
    tree: KdTree, points: Points, probes: Probes, found: Found, nodes: Offsets, bounds: Floats
) -> int:
    """Depth first, with a stack of `nodes` and of the `bounds` on their distances."""
    listed = 0
    for root in tree.roots:
        for query in range(len(probes.reach)):
            limit = _screening_limit(points, probes, query)
            nodes[0], bounds[0], pending = root, 0.0, 1
            while pending:
                pending -= 1
                node = nodes[pending]
                if bounds[pending] > limit:
                    continue
                if node >= tree.first_leaf:
                    listed = _visit_leaf(tree, node, points, probes, query, limit, found, listed)
                    if listed < 0:
                        return listed
                    limit = _screening_limit(points, probes, query)
                    continue
                left = _box_distance(tree, 2 * node + 1, probes.screen[query], points.norm)
                right = _box_distance(tree, 2 * node + 2, probes.screen[query], points.norm)
                # The nearer child goes on top of the stack.
                left_at, right_at = pending + (left <= right), pending + (left > right)
                nodes[left_at], bounds[left_at] = 2 * node + 1, left
                nodes[right_at], bounds[right_at] = 2 * node + 2, right
                pending += 2
    return listed


@jit
def _sort_buffers(found: Found, stack: Offsets) -> None:
    for query in range(len(found.tally)):
        first = query * found.room
        _sort_nearest(found, first, first + found.tally[query], stack)


@helper
def _screening_limit(points: Points, probes: Probes, query: int) -> float:
    """A float32 distance that no row within the query's reach can exceed."""
    squared = points.norm == SUM_OF_SQUARES
    reach = (np.sqrt(probes.reach[query]) if squared else probes.reach[query]) * points.unit
    limit = (reach + probes.margin[query]) * (1 + (len(points.scales) + 8) * _SINGLE_EPSILON)
    return limit * limit if squared else limit


@helper
def _combine(norm: int, total: float, gap: float) -> float:
    if norm == SUM_OF_SQUARES:
        return total + gap * gap
    if norm == SUM:
        return total + gap
    return gap if gap > total else total


@helper
def _box_distance(tree: KdTree, node: int, query: Singles, norm: int) -> float:
    total = 0.0
    for axis in range(len(query)):
        below, above = tree.low[node, axis] - query[axis], query[axis] - tree.high[node, axis]
        gap = below if below > above else above
        total = _combine(norm, total, np.float64(gap + abs(gap)) / 2)
    return total


@helper
def _screen_tile(tiles: Singles, tile: int, query: Singles, norm: int, limit: float) -> int:
    """One bit for each row of the tile that may lie within the limit."""
    total, start = lanes.zeros(tiles), tile * len(query) * TILE
    if norm == SUM_OF_SQUARES:
        for axis in range(len(query)):
            gap = lanes.load(tiles, start + axis * TILE) - query[axis]
            total = total + gap * gap
    elif norm == SUM:
        for axis in range(len(query)):
            total = total + lanes.gap(lanes.load(tiles, start + axis * TILE), query[axis])
    else:
        for axis in range(len(query)):
            gap = lanes.gap(lanes.load(tiles, start + axis * TILE), query[axis])
            total = lanes.larger(total, gap)
    return lanes.bits_at_most(total, limit)


@helper
def _exact_distance(points: Points, place: int, query: Floats) -> float:
    total = 0.0
    for axis in range(len(query)):
        gap = abs(points.exact[place, axis] - query[axis]) * points.scales[axis]
        total = _combine(points.norm, total, gap)
    # Dropping the last ten bits (Veltkamp's split) ties what differs only by round-off.
    spread = total * _ROUNDER
    return spread - (spread - total)


@helper
def _visit_leaf(
    tree: KdTree,
    node: int,
    points: Points,
    probes: Probes,
    query: int,
    limit: float,
    found: Found,
    listed: int,
) -> int:
    first_tile = (node - tree.first_leaf) * tree.leaf_tiles
    for tile in range(first_tile, first_tile + tree.leaf_tiles):
        if tile >= len(tree.tiles):
            break
        passed = _screen_tile(tree.tiles, tile, probes.screen[query], points.norm, limit)
        while passed:
            place = tile * TILE + lanes.lowest_bit(passed)
            passed &= passed - 1
            if place >= len(points.rank) or points.cluster[place] == probes.left_out[query]:
                continue
            distance = _exact_distance(points, place, probes.exact[query])
            if distance > probes.reach[query]:
                continue
            if found.k:
                _offer(found, probes.reach, query, distance, points.rank[place])
            elif listed == len(found.rank):
                return -1
            else:
                found.distance[listed], found.rank[listed] = distance, points.rank[place]
                found.tally[listed] = query
                listed += 1
    return listed


@helper
def _offer(found: Found, reach: Floats, query: int, distance: float, rank: int) -> None:
    """Append to the query's buffer, and cut a full one back to k. That is cheaper than a heap."""
    first = query * found.room
    last = first + found.k - 1
    if distance == reach[query] and rank > found.rank[last]:
        return
    end = first + found.tally[query]
    found.distance[end], found.rank[end] = distance, rank
    found.tally[query] += 1
    if found.tally[query] == found.room:
        end, middle = end + 1, -1
        while middle != last:
            middle = _partition(found, first, end)
            first, end = (middle + 1, end) if middle < last else (first, middle)
        found.tally[query], reach[query] = found.k, found.distance[last]


@helper
def _partition(found: Found, first: int, end: int) -> int:
    """Quicksort's step, without branches, around the middle entry; returns where that ends up."""
    distances, ranks = found.distance, found.rank
    middle, last = (first + end) >> 1, end - 1
    pivot, pivot_rank = distances[middle], ranks[middle]
    distances[middle], ranks[middle] = distances[last], ranks[last]
    nearer = np.uint64(first)
    for at in range(np.uint64(first), np.uint64(last)):
        distance, rank = distances[at], ranks[at]
        distances[at], ranks[at] = distances[nearer], ranks[nearer]
        distances[nearer], ranks[nearer] = distance, rank
        nearer += np.uint64((distance < pivot) | ((distance == pivot) & (rank < pivot_rank)))
    distances[last], ranks[last] = distances[nearer], ranks[nearer]
    distances[nearer], ranks[nearer] = pivot, pivot_rank
    return np.int64(nearer)  # type: ignore[return-value]


@helper
def _sort_nearest(found: Found, first: int, end: int, stack: Offsets) -> None:
    """Put the k nearest of a buffer in order. The larger side waits, so the stack stays short."""
    wanted, waiting = first + found.k, 0
    while True:
        if end - first > 1 and first < wanted:
            middle = _partition(found, first, end)
            if middle - first < end - middle:
                stack[waiting], stack[waiting + 1], end = middle + 1, end, middle
            else:
                stack[waiting], stack[waiting + 1], first = first, middle, middle + 1
            waiting += 2
        elif waiting:
            waiting -= 2
            first, end = stack[waiting], stack[waiting + 1]
        else:
            return
