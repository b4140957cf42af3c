"""Laying out points for exact search: a k-d tree whose leaves are tiles of float32."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survneighbors.runtime.arrays import Indices, Offsets
from survneighbors.runtime.lanes import TILE

Singles = NDArray[np.float32]

_CACHE_BYTES = 2**15
_SPREAD_SAMPLE = 32


class KdTree(NamedTuple):
    """A complete binary tree: node i has the children 2i + 1 and 2i + 2."""

    low: Singles
    high: Singles
    first_leaf: int
    leaf_tiles: int
    roots: Offsets
    """Where searches start: the root, or every leaf, which makes the search a scan."""
    tiles: Singles
    """(tiles, dimensions, TILE), padded with infinity."""
    order: Indices
    """The point at each place of the tiles."""


def build_tree(points: Singles) -> KdTree:
    count, dimensions = points.shape
    # With about as many dimensions as levels, boxes rule out too little to pay for a tree.
    # A scan then shows one leaf to all queries of a block while it lies in the cache.
    scan = dimensions > 0.8 * np.log2(count)
    if scan:
        leaf_tiles = max(1, _CACHE_BYTES // (4 * TILE * dimensions))
    else:
        leaf_tiles = 2 if dimensions < 6 else 4
    leaf_size = TILE * leaf_tiles
    leaves = -(-count // leaf_size)
    depth = (leaves - 1).bit_length()
    order = np.arange(count)
    for level in range(0 if scan else depth):
        order = _halve(points, order, leaf_size << (depth - level))
    padded = np.full((leaves * leaf_size, dimensions), np.inf, np.float32)
    padded[:count] = points[order]
    tiles = _aligned(padded.reshape(-1, TILE, dimensions).transpose(0, 2, 1))
    low, high = _boxes(tiles, leaves, depth)
    first_leaf = 2**depth - 1
    roots = first_leaf + np.arange(leaves) if scan else np.zeros(1, np.int64)
    return KdTree(low, high, first_leaf, leaf_tiles, roots, tiles, order.astype(np.int32))


def _aligned(values: Singles) -> Singles:
    """A copy that starts on a cache line, so that no vector load straddles two."""
    spare = np.empty(values.size + 16, np.float32)
    copy = spare[-spare.ctypes.data % 64 // 4 :][: values.size].reshape(values.shape)
    copy[:] = values
    return copy


def _halve(points: Singles, order: Offsets, node_size: int) -> Offsets:
    """Split every node of one level at the median of its most spread-out coordinate."""
    count = len(order)
    starts = np.arange(0, count, node_size)
    sizes = np.minimum(node_size, count - starts)
    probes = starts + (np.arange(_SPREAD_SAMPLE)[:, None] * sizes) // _SPREAD_SAMPLE
    axes = points[order[probes]].var(axis=0).argmax(axis=1)
    keys = np.full(len(starts) * node_size, np.inf, np.float32)
    keys[:count] = points.reshape(-1).take(order * points.shape[1] + np.repeat(axes, sizes))
    places = np.argpartition(keys.reshape(-1, node_size), node_size // 2, axis=1) + starts[:, None]
    return order[places[places < count]]


def _boxes(tiles: Singles, leaves: int, depth: int) -> tuple[Singles, Singles]:
    dimensions = tiles.shape[1]
    corners = []
    for extreme, blank in ((np.min, np.inf), (np.max, -np.inf)):
        of_tiles = extreme(tiles, axis=2, where=np.isfinite(tiles), initial=blank)
        levels = [np.full((2**depth, dimensions), blank, np.float32)]
        levels[0][:leaves] = extreme(of_tiles.reshape(leaves, -1, dimensions), axis=1)
        while len(levels[-1]) > 1:
            levels.append(extreme(levels[-1].reshape(-1, 2, dimensions), axis=1))
        corners.append(np.concatenate(levels[::-1]))
    return corners[0], corners[1]
