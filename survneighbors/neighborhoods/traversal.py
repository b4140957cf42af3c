"""The search loop. float32 screens with a safe margin; float64 decides.

Distances here are "reduced": a Euclidean one is squared.
"""

from typing import NamedTuple

import numpy as np

from survneighbors.neighborhoods.kd_tree import KdTree, Singles
from survneighbors.runtime import lanes
from survneighbors.runtime.arrays import Floats, Indices
from survneighbors.runtime.jit import helper, jit
from survneighbors.runtime.lanes import TILE

MAXIMUM, SUM, SUM_OF_SQUARES = range(3)
NOBODY = np.iinfo(np.int32).max
_SINGLE_EPSILON = float(np.finfo(np.float32).eps)
_ROUNDER = 2.0**10 + 1


class Points(NamedTuple):
    """The training rows, in the tree's order."""

    exact: Floats
    scales: Floats
    rank: Indices
    """Of rows at the same distance, the lower rank is the nearer."""
    subject: Indices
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
    """With k > 0, a max-heap of k for each query. With k = 0, one list for all, until it is full."""

    k: int
    distance: Floats
    rank: Indices
    query: Indices


@jit
def search(tree: KdTree, points: Points, probes: Probes, found: Found) -> int:
    """Fill `found`, and return the length of its list, or -1 if that has no room."""
    nodes, bounds = np.empty(64, np.int64), np.empty(64, np.float64)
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
    for query in range(len(probes.reach) if found.k else 0):
        _sort_heap(found, query * found.k)
    return listed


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
            if place >= len(points.rank) or points.subject[place] == probes.left_out[query]:
                continue
            distance = _exact_distance(points, place, probes.exact[query])
            if distance > probes.reach[query]:
                continue
            if found.k:
                top = query * found.k
                if distance < found.distance[top] or points.rank[place] < found.rank[top]:
                    _replace_top(found, top, found.k, distance, points.rank[place])
                    probes.reach[query] = found.distance[top]
            elif listed == len(found.rank):
                return -1
            else:
                found.distance[listed], found.rank[listed] = distance, points.rank[place]
                found.query[listed] = query
                listed += 1
    return listed


@helper
def _farther(distance: float, rank: int, other_distance: float, other_rank: int) -> bool:
    return (distance > other_distance) | ((distance == other_distance) & (rank > other_rank))


@helper
def _replace_top(found: Found, top: int, size: int, distance: float, rank: int) -> None:
    distances, ranks = found.distance[top:], found.rank[top:]
    # Unsigned positions spare numba's test for negative ones, a third of this loop's work.
    one, end = np.uint64(1), np.uint64(size)
    hole, child = np.uint64(0), one
    while child < end:
        sibling = child + np.uint64(child + one < end)
        child += np.uint64(
            _farther(distances[sibling], ranks[sibling], distances[child], ranks[child])
        )
        if not _farther(distances[child], ranks[child], distance, rank):
            break
        distances[hole], ranks[hole] = distances[child], ranks[child]
        hole, child = child, child + child + one
    distances[hole], ranks[hole] = distance, rank


@helper
def _sort_heap(found: Found, top: int) -> None:
    for size in range(found.k - 1, 0, -1):
        distance, rank = found.distance[top + size], found.rank[top + size]
        found.distance[top + size], found.rank[top + size] = found.distance[top], found.rank[top]
        _replace_top(found, top, size, distance, rank)
