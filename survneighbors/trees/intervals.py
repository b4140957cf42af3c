"""A forest kernel whose neighbors correct a baseline once for each of a few intervals of time.

    dH(s | x) = r(x) dH₀(s) Σ w_i O_ib / Σ w_i E_ib,   for s in the interval b

O and E are a row's observed and expected events there. With an interval for each event time, this
is the formula of adjusted neighbors. With a few, it is smoother, and each node's sums can be kept,
so that a query costs its trees and not its neighbors.
"""

import math
from typing import NamedTuple

import numpy as np

from survneighbors.curves.cross_fitted import CrossFittedHazards
from survneighbors.curves.estimator import Estimator
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.paths import Paths
from survneighbors.curves.proportional import ProportionalForecast, ProportionalHazards
from survneighbors.curves.uncertainty import log_log_slope
from survneighbors.neighborhoods.weights import Neighborhoods
from survneighbors.regression.partial_likelihood import relative_risk
from survneighbors.runtime.arrays import Floats, Indices, ratio
from survneighbors.runtime.jit import jit
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.parallel import Workers
from survneighbors.runtime.state import State, stored
from survneighbors.table.sample import Outline, Queries, Sample
from survneighbors.trees.ensemble import Trees, unpack
from survneighbors.trees.forecasts import GrownForest
from survneighbors.trees.nodes import LEAF

_MOST_INTERVALS = 12
PRIOR_ROWS = 1.0
"""Rows that did just as expected, added to each leaf so that a thin interval stays near 1."""


def interval_count(events: float) -> int:
    return int(np.clip(events**0.5 / 4, 1, _MOST_INTERVALS))


def even_ends(sample: Sample, places: Indices, count: int) -> Indices:
    """Those of the `places` at which so many intervals with even shares of the events meet."""
    events = np.sort(sample.stop[sample.event])
    shares = np.arange(1, count if len(events) else 1) * len(events) // count
    return np.unique(places[np.searchsorted(places, events[shares])])


def stored_ends(sample: Outline, state: State, name: str) -> Indices:
    ends = stored(state, name, np.int32, (len(state[name]),))
    if (np.diff(ends, prepend=0, append=len(sample.grid) - 1) < 0).any():
        raise ValueError("a forest's intervals are out of order")
    return ends


def cut_baselines(hazards: ProportionalHazards, ends: Indices) -> tuple[Floats, Indices, Floats]:
    """The baselines before the grid and at each of its times, and their `interval` and `edges`."""
    size = len(hazards.sample.grid)
    slots = hazards.timeline.find(np.arange(-1, size, dtype=np.int32))
    baselines = np.array([each.hazard[slots] for each in hazards.baselines])
    interval = np.searchsorted(ends + 1, np.arange(size + 1)).astype(np.int32)
    return baselines, interval, baselines[:, np.concatenate([[0], ends + 1, [size]])]


class IntervalSums(NamedTuple):
    hazards: ProportionalHazards
    interval: Indices
    """That of each place of the baseline, which begins before the grid's first time."""
    edges: Floats
    """(causes, intervals + 1): the baseline where the intervals meet."""
    nodes: Floats
    """(nodes, 2 × causes × intervals): the in-bag rows' mean O, then their mean E."""
    relative_errors: bool = True
    """Whether errors are joined on the log-log scale. Format 2 joined them as they were."""

    @classmethod
    def of(
        cls,
        hazards: CrossFittedHazards,
        ensemble: Trees,
        workers: Workers,
        ends: Indices,
        prior_rows: float,
    ) -> "IntervalSums":
        """The intervals meet at the places `ends`."""
        sample = hazards.sample
        baselines, interval, edges = cut_baselines(hazards, ends)
        parts = _RowParts.of(hazards, baselines, edges, interval)
        shape, weight = (3, *edges[:, 1:].shape), sample.weight / sample.weight.mean()
        sums = np.zeros((len(ensemble.ranges), math.prod(shape)))
        sizes = np.zeros(len(ensemble.ranges))

        def add_up(trees: slice) -> None:
            _sum_nodes(ensemble, trees.start, trees.stop, weight, parts, sums, sizes)

        list(workers.blocks(add_up, len(ensemble.inbag), len(sample), "Filling leaves"))
        overall = np.bincount(
            parts.column.ravel(), (parts.value * weight[:, None]).ravel(), math.prod(shape)
        )
        prior = (
            prior_rows
            / len(sample)
            * _observed_and_expected(overall.astype(np.float64).reshape(1, *shape), edges)[0, 1]
        )
        counts = _observed_and_expected(sums.reshape(-1, *shape), edges) + prior
        return cls(
            hazards, interval, edges, counts.reshape(len(sums), -1) / (sizes[:, None] + prior_rows)
        )


class _RowParts(NamedTuple):
    """What each row adds to a node's sums, which are (3, causes, intervals) flattened.

    In the interval of its exit it adds its event, its expected events so far there, and its risk,
    which stands for all earlier intervals in full. Its entry takes the last two away again.
    """

    column: Indices
    value: Floats

    @classmethod
    def of(
        cls, hazards: CrossFittedHazards, baselines: Floats, edges: Floats, interval: Indices
    ) -> "_RowParts":
        sample, risk = hazards.sample, relative_risk(hazards.risks.held_out)
        # Tied events face only a part of their own time's hazard, as they do in the baseline.
        spared = (hazards.spared * np.diff(baselines))[:, sample.stop] * sample.event
        count, causes = edges.shape[1] - 1, np.arange(sample.causes)[:, None]
        columns = [(sample.cause * count + interval[sample.stop + 1])[None]]
        values = [sample.event[None] * 1.0]
        for sign, place, less in ((1, sample.stop, spared), (-1, sample.start, 0.0)):
            if place is not None:
                at = interval[place + 1]
                columns += [(kind * sample.causes + causes) * count + at for kind in (1, 2)]
                faced = baselines[:, place + 1] - less - edges[:, at]
                values += [sign * risk * faced, sign * risk]
        return cls(np.vstack(columns).T.astype(np.int32, order="C"), np.vstack(values).T.copy())


def _observed_and_expected(sums: Floats, edges: Floats) -> Floats:
    """From (nodes, 3, causes, intervals) to (nodes, 2, causes, intervals)."""
    later = np.cumsum(sums[:, 2, :, ::-1], axis=2)[..., ::-1] - sums[:, 2]
    return np.stack([sums[:, 0], np.maximum(sums[:, 1] + later * np.diff(edges), 0)], axis=1)


class IntervalKernel(Estimator):
    searches = False

    def __init__(self, ensemble: Trees, sums: IntervalSums) -> None:
        """`ensemble` may be cut back from the one that the sums were made for."""
        self.sample, self.ensemble, self.sums = sums.hazards.sample, ensemble, sums
        self.risks = sums.hazards.risks
        # An incidence cannot be read off without all the steps before it.
        steps = (self.sample.causes - 1) * len(sums.hazards.event_places)
        self.width = len(ensemble.inbag) / 2 + steps

    @lazy
    def forest(self) -> GrownForest:
        return GrownForest(self.sample.require_rows(), self.ensemble, "leaf")

    def forecast(self, queries: Queries) -> Forecast:
        return self.forecast_at(queries, self.sums.hazards.log_risk(queries))

    def forecast_at(self, queries: Queries, log_risk: Floats) -> Forecast:
        return _IntervalForecast(self, queries, log_risk)

    def leaves(self, queries: Queries) -> tuple[Indices, Indices]:
        return self.forest.leaves(queries)


class _IntervalForecast(ProportionalForecast):
    def __init__(self, kernel: IntervalKernel, queries: Queries, log_risk: Floats) -> None:
        super().__init__(kernel.sums.hazards, queries, log_risk)
        self._kernel, self._sums, ensemble = kernel, kernel.sums, kernel.ensemble
        totals = np.zeros((len(queries.values), self._sums.nodes.shape[1]))
        _add_leaves(
            self._sums.nodes,
            ensemble.leaves(queries.values),
            ensemble.usable_trees(queries.left_out),
            totals,
        )
        observed, expected = totals.reshape(
            len(totals), 2, *self._sums.edges[:, 1:].shape
        ).transpose(1, 2, 0, 3)
        self._factors = self._risk[..., None] * ratio(observed, expected, 1.0)
        """(causes, queries, intervals)"""

    @lazy
    def _neighbors(self) -> Forecast:
        return self._kernel.forest.forecast(self._queries)

    def build_neighborhoods(self) -> Neighborhoods:
        return self._neighbors.neighborhoods

    def _risk_at_events(self) -> Floats:
        return self._factors[..., self._sums.interval[self._fit.event_places + 1]]

    def at(self, times: Indices) -> tuple[Floats, Floats]:
        interval = self._sums.interval[times + 1]
        hazard = np.zeros((len(self.undefined), times.shape[1]))
        for factors, edges, base in zip(
            self._factors, self._sums.edges, self._fit.baselines, strict=True
        ):
            _add_hazard(
                np.ascontiguousarray(factors),
                edges,
                interval,
                base.hazard[self._slots(times)],
                np.empty(len(edges)),
                hazard,
            )
        return np.exp(-hazard), hazard

    def _weighted_rises(self, weights: Floats) -> Floats:
        places, count = self._fit.event_places, self._factors.shape[2]
        by_interval = [
            np.bincount(self._sums.interval[places + 1], rises * weights[places], count)
            for rises in self._fit.rises[2]
        ]
        return (self._factors * np.array(by_interval)[:, None]).sum(axis=2)

    def at_along(self, paths: Paths, times: Indices) -> tuple[Floats, Floats]:
        """The rise within each query's stretch, summed by subject."""
        start = paths.start[:, None]
        rises = self.at(times.clip(start, paths.stop[:, None]))[1] - self.at(start)[1]
        hazard = np.add.reduceat(rises, paths.offsets[:-1])
        return np.exp(-hazard), hazard

    n_effective = Forecast.n_effective

    def std_error(self, times: Indices, paths: Paths | None, cause: int | None = None) -> Floats:
        """That of the neighbors' own curve, together with that of the curve which they correct."""
        corrected = ProportionalForecast(self._fit, self._queries, np.log(self._risk))
        errors = (
            Forecast.std_error(self, times, paths, cause),
            corrected.std_error(times, paths, cause),
        )
        if not self._sums.relative_errors:
            return np.hypot(*errors)

        def slope(of: Forecast) -> Floats:
            free = (of if cause is None else of.of_cause(cause)).values(times[None], paths)[0]
            return log_log_slope(free if cause is None else 1 - free)

        # Those two curves may be near one half where this one is near 0 or 1.
        local = ratio(errors[0], slope(self._neighbors), 0.0)
        overall = ratio(errors[1], slope(corrected), 0.0)
        return slope(self) * np.hypot(local, overall)


@jit
def _sum_nodes(
    ensemble: Trees,
    first: int,
    end: int,
    weight: Floats,
    parts: _RowParts,
    sums: Floats,
    sizes: Floats,
) -> None:
    """From the leaves up, since a child comes after its parent."""
    for tree in range(first, end):
        for node in range(ensemble.roots[tree + 1] - 1, ensemble.roots[tree] - 1, -1):
            total, child = sums[node], ensemble.nodes.child[node]
            if ensemble.nodes.feature[node] != LEAF:
                sizes[node] = sizes[child] + sizes[child + 1]
                for column in range(len(total)):
                    total[column] = sums[child, column] + sums[child + 1, column]
                continue
            for member in ensemble.members[
                tree, ensemble.ranges[node, 0] : ensemble.ranges[node, 1]
            ]:
                row, copies = unpack(ensemble, member)
                if not copies:
                    continue
                mass = np.int64(copies) * weight[row]
                sizes[node] += mass
                for part in range(parts.value.shape[1]):
                    total[np.uint32(parts.column[row, part])] += mass * parts.value[row, part]


@jit
def _add_leaves(nodes: Floats, leaves: Indices, usable: np.ndarray, totals: Floats) -> None:
    for query in range(len(leaves)):
        total = totals[query]
        for tree in range(leaves.shape[1]):
            sums = nodes[np.uint32(leaves[query, tree])]
            for column in range(len(total) if usable[query, tree] else 0):
                total[column] += sums[column]


@jit
def _add_hazard(
    factors: Floats,
    edges: Floats,
    interval: Indices,
    baseline: Floats,
    before: Floats,
    hazard: Floats,
) -> None:
    for query in range(len(factors)):
        before[0], row = 0.0, query * (len(interval) > 1)
        for at in range(len(edges) - 1):
            before[at + 1] = before[at] + factors[query, at] * (edges[at + 1] - edges[at])
        for column in range(interval.shape[1]):
            at = interval[row, column]
            hazard[query, column] += before[at] + factors[query, at] * (
                baseline[row, column] - edges[at]
            )
