"""A forest's curves at given times, read off its leaves without building their steps.

A leaf's rows are in time order, so its risk sets are sums from the end.
"""

from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Flags, Floats, Indices
from survneighbors.runtime.jit import helper, jit
from survneighbors.table.sample import Sample
from survneighbors.trees.ensemble import Trees, unpack
from survneighbors.trees.nodes import LEAF

ANY_CAUSE = -1


class LeafRows(NamedTuple):
    """The training rows, with what one leaf member needs side by side in memory."""

    outcome: Indices
    """(rows, 2): the time's place, and the cause from 1, or 0 without an event."""
    weight: Floats
    """Empty if all are equal."""
    largest_leaf: int
    most_nodes: int

    @classmethod
    def of(cls, sample: Sample, ensemble: Trees) -> "LeafRows":
        outcome = np.column_stack([sample.stop, (sample.cause + 1) * sample.event]).astype(np.int32)
        sizes = np.diff(ensemble.ranges)[ensemble.nodes.feature == LEAF]
        weight = sample.weight if np.ptp(sample.weight) else np.empty(0)
        return cls(outcome, weight, int(sizes.max()), int(np.diff(ensemble.roots).max()))


class _Leaf(NamedTuple):
    """Working space: its in-bag rows, from the latest to the earliest."""

    time: Indices
    cause: Indices
    weight: Floats
    at_risk: Floats
    visitor: Indices
    """For each node of the current tree, the query that came to it first."""
    values: Floats
    """(queries, 2, times): what that query found."""


def leaf_means(
    ensemble: Trees, rows: LeafRows, leaves: Indices, usable: Flags, times: Indices, cause: int
) -> tuple[Floats, Floats]:
    """The mean over trees of 1 − a cause's incidence, and of its hazard, as (queries, times)."""
    order = np.argsort(times, axis=1, kind="stable")
    sums, size = np.zeros((len(leaves), 2, times.shape[1])), rows.largest_leaf
    places = np.empty(size, np.int32), np.empty(size, np.int32)
    leaf = _Leaf(
        *places,
        np.empty(size),
        np.empty(size),
        np.zeros(rows.most_nodes, np.int32),
        np.empty_like(sums),
    )
    _add_leaves(
        ensemble, rows, leaves, usable, np.take_along_axis(times, order, 1), cause, leaf, sums
    )
    sums = np.take_along_axis(sums, np.argsort(order, axis=1)[:, None], 2)
    trees = np.maximum(usable.sum(axis=1, keepdims=True), 1)
    return sums[:, 0] / trees, sums[:, 1] / trees


@jit
def _add_leaves(
    ensemble: Trees,
    rows: LeafRows,
    leaves: Indices,
    usable: Flags,
    times: Indices,
    cause: int,
    leaf: _Leaf,
    sums: Floats,
) -> None:
    for tree in range(leaves.shape[1]):
        for query in range(len(leaves)):
            if not usable[query, tree]:
                continue
            node = leaves[query, tree]
            source = leaf.visitor[node - ensemble.roots[tree]]
            # What an earlier tree left in `visitor` fails this test too.
            if (
                len(times) > 1
                or source >= query
                or leaves[source, tree] != node
                or not usable[source, tree]
            ):
                source = leaf.visitor[node - ensemble.roots[tree]] = query
                count = _gather(ensemble, rows, tree, node, leaf)
                _read_curve(leaf, count, times[query * (len(times) > 1)], cause, leaf.values[query])
            for kind in range(2):
                total, values = sums[query, kind], leaf.values[source, kind]
                for column in range(len(total)):
                    total[column] += values[column]


@helper
def _gather(ensemble: Trees, rows: LeafRows, tree: int, node: int, leaf: _Leaf) -> int:
    count, at_risk, members = np.uint64(0), 0.0, ensemble.members[tree]
    for place in range(ensemble.ranges[node, 1] - 1, ensemble.ranges[node, 0] - 1, -1):
        row, copies = unpack(ensemble, members[np.uint64(place)])
        weight = np.int64(copies) * (rows.weight[row] if len(rows.weight) else 1.0)
        at_risk += weight
        leaf.time[count], leaf.cause[count] = rows.outcome[row, 0], rows.outcome[row, 1]
        leaf.weight[count], leaf.at_risk[count] = weight, at_risk
        count += np.uint64(copies > 0)
    return np.int64(count)  # type: ignore[return-value]


@helper
def _read_curve(leaf: _Leaf, count: int, times: Indices, cause: int, out: Floats) -> None:
    """It stops at the last of the ascending `times`."""
    survival, incidence, hazard, at = 1.0, 0.0, 0.0, count - 1
    for column in range(len(times)):
        while at >= 0 and leaf.time[np.uint64(at)] <= times[column]:
            time, events, own, staying = leaf.time[np.uint64(at)], 0.0, 0.0, 0.0
            while at >= 0 and leaf.time[np.uint64(at)] == time:
                weight, ended_by = leaf.weight[np.uint64(at)], leaf.cause[np.uint64(at)]
                events, staying = (
                    events + weight * (ended_by > 0),
                    staying + weight * (ended_by == 0),
                )
                own, at = own + weight * (ended_by == cause + 1), at - 1
            at_risk = events + staying + (leaf.at_risk[np.uint64(at)] if at >= 0 else 0.0)
            share = (events if cause == ANY_CAUSE else own) / at_risk
            hazard, incidence = hazard + share, incidence + survival * share
            survival *= 1 - events / at_risk
        out[0, column] = survival if cause == ANY_CAUSE else max(1 - incidence, 0.0)
        out[1, column] = hazard
