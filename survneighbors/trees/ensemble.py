"""Grown trees. A leaf is a range of training rows, never a stored curve."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survneighbors.errors import InputError
from survneighbors.neighborhoods.weights import Neighborhoods
from survneighbors.runtime.arrays import Flags, Floats, Indices, Offsets, offsets_of, stable_order
from survneighbors.runtime.jit import helper, jit
from survneighbors.runtime.ordering import partition
from survneighbors.runtime.parallel import Workers, check_block
from survneighbors.table.sample import NEW_SUBJECT, Sample
from survneighbors.trees.nodes import LEAF, Nodes

_ROWS_A_STEP = 256


def level_words(most_levels: int) -> int:
    return -(-most_levels // 64)


class Trees(NamedTuple):
    nodes: Nodes
    roots: Offsets
    """Tree t has the nodes `roots[t]:roots[t + 1]`; a child comes after its parent."""
    inbag: NDArray[np.uint8]
    """(trees, clusters)"""
    members: NDArray[np.uint32]
    """(trees, rows): the training rows, or only those in the bag, by leaf and within it by time.

    The bits from `row_bits` up hold the row's in-bag count, which spares a look-up far away.
    """
    row_bits: int
    ranges: Indices
    """(nodes, 2): where a node's rows begin and end among its tree's members."""

    @classmethod
    def filled(
        cls,
        sample: Sample,
        nodes: Nodes,
        roots: Offsets,
        inbag: NDArray[np.uint8],
        workers: Workers,
        everyone: bool = True,
    ) -> "Trees":
        """Send the training rows down every tree."""
        row_bits = max(24, len(sample).bit_length())
        if int(inbag.max()) >> (32 - row_bits):
            raise InputError("There are too many rows for such in-bag counts. Use fewer rows.")
        # Trees that draw few of the rows leave the others out, which would be most of the work.
        fewest_copies = int(not everyone)
        held = _most_rows_held(inbag, np.bincount(sample.cluster), fewest_copies)
        members = np.zeros((len(inbag), held + fewest_copies), np.uint32)
        ranges = np.zeros((len(nodes.feature), 2), np.int32)
        ensemble = cls(nodes, roots, inbag, members, row_bits, ranges)
        by_time = stable_order(sample.stop).astype(np.uint32)
        rows = _RowsByTime(
            sample.values.take(by_time, axis=0).T.copy(), by_time, sample.cluster[by_time]
        )

        def fill_leaves(trees: slice) -> None:
            spare = np.empty(len(sample), np.uint32)
            _distribute(ensemble, trees.start, trees.stop, rows, fewest_copies, spare)

        list(workers.blocks(fill_leaves, len(inbag), len(sample), "Filling leaves"))
        return ensemble

    @property
    def rows_held(self) -> float:
        """By a tree, on average."""
        return float(self.ranges[self.roots[:-1], 1].mean())

    def part(self, first: int, end: int) -> "Trees":
        trees = slice(first, end)
        return self._replace(
            roots=self.roots[first : end + 1], inbag=self.inbag[trees], members=self.members[trees]
        )

    def pruned(self, depth: int) -> "Trees":
        """The trees as if grown to `depth`. A node's range holds those of its children."""
        feature, frontier = self.nodes.feature.copy(), self.roots[:-1]
        for _ in range(depth):
            left = self.nodes.child[frontier[feature[frontier] != LEAF]]
            frontier = np.concatenate([left, left + 1])
            if not len(frontier):
                break
        feature[frontier] = LEAF
        return self._replace(nodes=self.nodes._replace(feature=feature))

    def without_splits_below(self, rows: float) -> "Trees":
        """With every node of fewer training rows as a leaf."""
        small = self.ranges[:, 1] - self.ranges[:, 0] < rows
        feature = np.where(small, np.int32(LEAF), self.nodes.feature)
        return self._replace(nodes=self.nodes._replace(feature=feature))

    def leaves(self, values: Floats) -> Indices:
        """Each row's node, as (rows, trees)."""
        out = np.empty((len(values), len(self.inbag)), np.int32)
        waiting = np.empty((2, min(len(values), _ROWS_A_STEP)), np.int32)
        return _descend(self.nodes, self.roots, np.ascontiguousarray(values), waiting, out)

    def usable_trees(self, left_out: Indices) -> Flags:
        """(queries, trees): all for a new subject, those that did not draw it for a known one."""
        if (left_out == NEW_SUBJECT).all():
            return np.ones((len(left_out), len(self.inbag)), bool)
        usable = (self.inbag[:, left_out].T == 0) | (left_out == NEW_SUBJECT)[:, None]
        return np.ascontiguousarray(usable)

    def leaf_mates(
        self, sample: Sample, leaves: Indices, left_out: Indices, shares: Floats, *, in_bag: bool
    ) -> Neighborhoods:
        """One neighborhood for each query and tree: the rows in the query's leaf.

        With `in_bag`, rows count as often as they were drawn, and a leaf's weights sum to its
        tree's share. Without, each row gets that share.
        """
        sizes = (self.ranges[leaves, 1] - self.ranges[leaves, 0]) * (shares > 0)
        room = int(sizes.sum())
        check_block(len(leaves), room)
        mates = Neighborhoods(
            offsets_of(sizes.reshape(-1)), np.empty(room, np.int32), np.empty(room)
        )
        rows = _Rows(sample.cluster, sample.weight)
        used = _list_mates(self, rows, leaves, shares, left_out, in_bag, mates)
        return Neighborhoods(mates.offsets, mates.rows[:used], mates.weights[:used])


class _RowsByTime(NamedTuple):
    """Partitioning keeps this order."""

    columns: Floats
    row: NDArray[np.uint32]
    cluster: Indices


class _Rows(NamedTuple):
    cluster: Indices
    weight: Floats


@helper
def _goes_left(nodes: Nodes, node: Any, threshold: float, value: float) -> bool:
    if np.isnan(threshold):
        level = int(value)
        return (nodes.left_levels[node, level >> 6] >> (level & 63)) & 1 == 1
    return value <= threshold


@helper
def unpack(ensemble: Trees, member: Any) -> tuple[Any, Any]:
    """A member's row and in-bag count."""
    bits = np.uint64(ensemble.row_bits)
    return np.uint64(member) & ((np.uint64(1) << bits) - np.uint64(1)), np.uint64(member) >> bits


@jit
def _descend(
    nodes: Nodes, roots: Offsets, values: Floats, waiting: Indices, leaves: Indices
) -> Indices:
    """Many rows take each step through one tree together, so that none waits for a load."""
    rows, places = waiting[0], waiting[1]
    for tree in range(len(roots) - 1):
        for first in range(0, len(values), max(len(rows), 1)):
            count = min(len(rows), len(values) - first)
            for at in range(count):
                rows[at], places[at], leaves[first + at, tree] = (
                    first + at,
                    roots[tree],
                    roots[tree],
                )
            count *= nodes.feature[roots[tree]] != LEAF
            while count:
                kept = np.uint64(0)
                for at in range(count):
                    row, node = np.uint32(rows[at]), np.uint32(places[at])
                    value = values[row, np.uint32(nodes.feature[node])]
                    child = nodes.child[node] + (
                        not _goes_left(nodes, node, nodes.threshold[node], value)
                    )
                    rows[kept], places[kept], leaves[row, tree] = row, child, child
                    kept += np.uint64(nodes.feature[np.uint32(child)] != LEAF)
                count = np.int64(kept)  # type: ignore[assignment]
    return leaves


@jit
def _most_rows_held(inbag: NDArray[np.uint8], sizes: Offsets, fewest_copies: int) -> int:
    most = 0
    for counts in inbag:
        rows = 0
        for cluster in range(len(sizes)):
            rows += sizes[cluster] * (counts[cluster] >= fewest_copies)
        most = max(most, rows)
    return most


@jit
def _distribute(
    ensemble: Trees, first: int, end: int, rows: _RowsByTime, fewest_copies: int, spare: Any
) -> None:
    nodes, ranges, columns = ensemble.nodes, ensemble.ranges, rows.columns
    for tree in range(first, end):
        members, inbag, held = ensemble.members[tree], ensemble.inbag[tree], 0
        for place in range(len(spare)):
            members[np.uint64(held)] = place
            held += inbag[np.uint32(rows.cluster[place])] >= fewest_copies
        ranges[ensemble.roots[tree], 1] = held
        for node in range(ensemble.roots[tree], ensemble.roots[tree + 1]):
            if nodes.feature[node] == LEAF:
                continue
            start, stop, child = ranges[node, 0], ranges[node, 1], nodes.child[node]
            split = nodes, node, nodes.threshold[node], columns[nodes.feature[node]]
            middle = start + partition(members[start:stop], spare, _row_goes_left, split)
            ranges[child, 0], ranges[child, 1] = start, middle
            ranges[child + 1, 0], ranges[child + 1, 1] = middle, stop
        for place in range(len(spare)):
            copies = np.int64(inbag[np.uint32(rows.cluster[place])])
            spare[place] = rows.row[place] | copies << ensemble.row_bits
        for place in range(held):
            members[place] = spare[members[place]]


@helper
def _row_goes_left(split: tuple[Nodes, int, float, Floats], _: int, row: int) -> bool:
    nodes, node, threshold, column = split
    return _goes_left(nodes, node, threshold, column[row])


@jit
def _list_mates(
    ensemble: Trees,
    rows: _Rows,
    leaves: Indices,
    shares: Floats,
    left_out: Indices,
    in_bag: bool,
    mates: Neighborhoods,
) -> int:
    out = 0
    for query in range(len(leaves)):
        for tree in range(leaves.shape[1]):
            first, total, share, leaf = out, 0.0, shares[query, tree], leaves[query, tree]
            members = ensemble.members[tree]
            for place in range(
                ensemble.ranges[leaf, 0], ensemble.ranges[leaf, 1] if share > 0 else 0
            ):
                row, copies = unpack(ensemble, members[place])
                if not in_bag:
                    copies = np.uint64(
                        left_out[query] == NEW_SUBJECT or rows.cluster[row] != left_out[query]
                    )
                mates.rows[out], mates.weights[out] = row, copies * rows.weight[row]
                total += mates.weights[out]
                out += int(copies > 0)
            factor = share / total if in_bag else share
            for mate in range(first, out):
                mates.weights[mate] *= factor
            mates.offsets[query * leaves.shape[1] + tree + 1] = out
    return out
