"""Curves in which every training row counts alike, and a relative risk scales one baseline."""

from abc import abstractmethod
from collections.abc import Callable
from functools import reduce

import numpy as np

from survneighbors.curves.estimator import Estimator
from survneighbors.curves.forecast import Forecast, overall_curve
from survneighbors.curves.paths import Paths
from survneighbors.curves.steps import Steps, single_cause
from survneighbors.curves.uncertainty import sensitivities
from survneighbors.neighborhoods.weights import Neighborhoods
from survneighbors.regression.baseline import Baseline
from survneighbors.regression.partial_likelihood import relative_risk
from survneighbors.regression.timeline import Timeline
from survneighbors.runtime.arrays import Floats, Indices, Offsets, ratio, sums_by
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.parallel import check_block
from survneighbors.runtime.state import State, stored
from survneighbors.table.sample import Outline, Queries, Sample
from survneighbors.tails.tail import Tail

MOST_JUMPS = 1024
"""What a coarsened baseline keeps, since a curve costs as much as it has jumps."""
_MOST_LAG = 0.01
"""How far it may leave the overall survival behind."""


def coarse_places(sample: Sample) -> Indices:
    return spaced_event_places(sample, MOST_JUMPS, _MOST_LAG)


def stored_places(sample: Sample, state: State) -> Indices:
    places = stored(state, "places", np.int32, (len(state["places"]),))
    if not np.array_equal(places, np.intersect1d(places, sample.event_places)):
        raise ValueError("a baseline steps where no row has an event")
    return places


def spaced_event_places(sample: Sample, most_jumps: int, most_lag: float) -> Indices:
    """Event times with even shares of the events between them, so that a heap keeps its own time.

    Where few are at risk a single event is a large step, and more times are kept.
    """
    if len(sample.event_places) <= most_jumps:
        return sample.event_places
    curve, events = overall_curve(sample), sample.weight[sample.event]
    mass = np.bincount(sample.stop[sample.event], events / events.max())[curve.time]
    step = -(-len(mass) // most_jumps) * mass.mean()
    from_here_on = np.ceil(np.cumsum(mass[::-1])[::-1] / step - 1e-9)
    kept = np.diff(from_here_on, append=0) < 0
    held = np.minimum.accumulate(np.where(kept, curve.survival, 1.0))
    kept |= np.diff((held - curve.survival) // most_lag, prepend=0) > 0
    return curve.time[kept]


class ProportionalHazards(Estimator):
    """Cause j has the hazard H₀ⱼ(t) rⱼ(x), and S = exp(−Σ Hⱼ)."""

    width, searches = 1.0, False

    def __init__(self, sample: Outline, timeline: Timeline, baselines: list[Baseline]) -> None:
        self.sample, self.timeline, self.baselines = sample, timeline, baselines
        self.event_places: Indices = sample.event_places

    @abstractmethod
    def log_risk(self, queries: Queries) -> Floats:
        """As (causes, queries)."""

    @abstractmethod
    def terms_of(self, queries: Queries, cause: int) -> Floats:
        """The slopes of log r by the uncertain parameters, as (queries, parameters)."""

    @abstractmethod
    def variance_of(self, slopes: Floats, means: Floats, cause: int) -> Floats:
        """The variance that the parameters give to sums of `terms_of` less the baseline's means."""

    def coarsen(self, places: Indices | None = None) -> None:
        places = coarse_places(self.sample.require_rows()) if places is None else places
        if len(places) < len(self.event_places):
            self.event_places = places
            self.timeline = self.timeline.coarsened(self.event_places)
            vars(self).pop("rises", None)

    @lazy
    def n_effective(self) -> Floats:
        """By stratum."""
        strata, count = self.timeline.stratum[self.timeline.exits], len(self.timeline.starts)
        weight = self.sample.require_rows().weight
        total, squares = (sums_by(strata, weight**power, count) for power in (1, 2))
        return ratio(total**2, squares, 0.0)

    @lazy
    def rises(self) -> tuple[Offsets, Indices, Floats]:
        """The stratum and the time of each step of the baselines, and its rise by cause."""
        before, after = self.timeline.steps_at(self.event_places)
        rises = np.array([each.hazard[after] - each.hazard[before] for each in self.baselines])
        return self.timeline.stratum[after], self.timeline.times[after], rises

    def strata_of(self, queries: Queries) -> Indices | None:
        if not self.timeline.stratified:
            return None
        codes = queries.values[:, self.sample.stratum_position].astype(np.int32)
        return codes.clip(max=len(self.timeline.starts) - 1)

    def stratum_ends(self, queries: Queries) -> Floats | None:
        if (strata := self.strata_of(queries)) is None:
            return None
        return np.append(self.sample.grid, np.nan)[self.timeline.last_times[strata]]

    def late_rates_of(self, tail: Tail, weighted_rises: Floats) -> Floats:
        return tail.rates_of_hazards(weighted_rises)

    def late_rates_by_stratum(self, tail: Tail) -> Floats:
        """Each baseline's late hazard over its late exposure, as (causes, strata)."""
        timeline, rows = self.timeline, self.sample.require_rows()
        weight, strata = rows.weight, rows.strata
        assert strata is not None
        starts = timeline.starts[strata] if timeline.entries is None else timeline.entries
        since = np.maximum(starts, timeline.find(np.full_like(strata, tail.late.first), strata))
        until = np.maximum(timeline.find(rows.stop, strata), since)
        by_row = np.array(
            [
                [each.hazard[until] - each.hazard[since] for each in self.baselines],
                tail.accrued(tail.late.since, tail.late.until),
            ]
        )
        sums = [
            [sums_by(strata, weight * each, len(timeline.starts)) for each in kind]
            for kind in by_row
        ]
        return tail.rates_of_strata(*np.array(sums))

    def forecast(self, queries: Queries) -> Forecast:
        return ProportionalForecast(self, queries, self.log_risk(queries))


class ProportionalForecast(Forecast):
    def __init__(self, fit: ProportionalHazards, queries: Queries, log_risk: Floats) -> None:
        super().__init__(fit.sample, len(queries.values))
        self._fit, self._queries, self._risk = fit, queries, relative_risk(log_risk)
        self.shared_jumps, self._strata = fit.event_places, fit.strata_of(queries)
        self._last_seen = np.full(len(self.undefined), len(self.sample.grid) - 1, np.int32)
        if self._strata is not None:
            self._last_seen = fit.timeline.last_times[self._strata]
            self.undefined = self._last_seen < 0
        self._by_cause = list(zip(self._risk, fit.baselines, strict=True))

    def build_steps(self) -> Steps:
        places, count = self._fit.event_places, len(self.undefined)
        check_block(count, self._risk.size * len(places))
        survival, hazard = (values.ravel() for values in self.at(places[None]))
        offsets = np.arange(count + 1) * len(places)
        times, last = np.tile(places, count), self._last_seen
        steps = Steps(
            offsets[:-1], offsets[1:], times, survival, hazard, last, single_cause(len(times))
        )
        if self.sample.causes == 1:
            return steps
        slots = self._slots(np.append(np.int32(-1), places)[None])
        rises = np.diff([base.hazard[slots] for base in self._fit.baselines])
        hazards = (self._risk_at_events() * rises).reshape(len(rises), -1)
        return steps.with_causes(hazards, hazards)

    def _slots(self, times: Indices) -> Offsets:
        """In the baselines, from one row of times for all queries or a row for each."""
        strata = None if self._strata is None else self._strata[:, None]
        return self._fit.timeline.find(times, strata)

    def _risk_at_events(self) -> Floats:
        return self._risk[..., None]

    def build_neighborhoods(self) -> Neighborhoods:
        """No row is a neighbor."""
        offsets = np.zeros(len(self.undefined) + 1, np.int64)
        return Neighborhoods(offsets, np.empty(0, np.int32), np.empty(0))

    def at(self, times: Indices) -> tuple[Floats, Floats]:
        slots = self._slots(times)
        hazard = reduce(
            np.add, (risk[:, None] * base.hazard[slots] for risk, base in self._by_cause)
        )
        return np.exp(-hazard), hazard

    def at_along(self, paths: Paths, times: Indices) -> tuple[Floats, Floats]:
        accrued = self._of_hazard(times, paths)
        parts = (accrued(0, base.hazard, risk, 1) for risk, base in self._by_cause)
        hazard = reduce(np.add, parts)
        return np.exp(-hazard), hazard

    def risk(self, times_from: Floats) -> Floats:
        return reduce(np.add, self._weighted_rises(times_from))

    def late_rates(self, tail: Tail) -> Floats:
        if self._strata is None:
            return self._fit.late_rates_of(tail, self._weighted_rises(tail.at_risk))
        return self._risk * self._fit.late_rates_by_stratum(tail)[:, self._strata]

    def _weighted_rises(self, weights: Floats) -> Floats:
        """Σ dH × the weight of its time, as (causes, queries)."""
        strata, times, rises = self._fit.rises
        if self._strata is None:
            return self._risk * (rises * weights[times]).sum(axis=1, keepdims=True)
        count = len(self._fit.timeline.starts)
        sums = np.array([sums_by(strata, each * weights[times], count) for each in rises])
        return self._risk * sums[:, self._strata]

    def n_effective(self) -> Floats:
        return self._fit.n_effective[0 * self._last_seen if self._strata is None else self._strata]

    def std_error(self, times: Indices, paths: Paths | None, cause: int | None = None) -> Floats:
        # Features that separate the events can have risks beyond what a square can hold.
        with np.errstate(over="ignore", invalid="ignore"):
            return self._tsiatis_error(times, paths, cause)

    def _tsiatis_error(self, times: Indices, paths: Paths | None, cause: int | None) -> Floats:
        """Tsiatis's: the baselines' own variance, plus what the uncertain parameters add.

        The causes' fits are taken as independent.
        """
        paths = paths or Paths.whole(len(self.undefined))
        if cause is None:
            weighted = self._of_hazard(times[None], paths)
            factor = self.at_along(paths, times[None])[0]
        else:
            weighted, factor = self._of_incidence(times, paths, cause), np.ones(1)
        variance = np.zeros((len(paths.offsets) - 1, len(times)))
        for each, (risk, base) in enumerate(self._by_cause):
            x = self._fit.terms_of(self._queries, each)
            check_block(len(variance), variance.size * x.shape[1])
            slopes = [weighted(each, base.hazard, risk * values, 1) for values in x.T]
            means = [weighted(each, running, risk, 1) for running in base.means.T]
            by_term = (
                np.reshape(sums, (len(sums), variance.size)).T.copy() for sums in (slopes, means)
            )
            variance += self._fit.variance_of(next(by_term), next(by_term), each).reshape(
                variance.shape
            )
            variance += weighted(each, base.variance, risk**2, 2)
        variance[~np.isfinite(variance)] = np.inf
        return np.where(factor > 0, factor * np.sqrt(variance.clip(0)), 0.0)

    def _of_hazard(self, times: Indices, paths: Paths) -> "_WeightedSum":
        """By subject, over each query's stretch."""
        start = paths.start[:, None]
        earlier, later = self._slots(start), self._slots(times.clip(start, paths.stop[:, None]))

        def accrued(_: int, running: Floats, factors: Floats, __: int) -> Floats:
            rises = running[later] - running[earlier]
            return np.add.reduceat(factors[:, None] * rises, paths.offsets[:-1])

        return accrued

    def _of_incidence(self, times: Indices, paths: Paths, cause: int) -> "_WeightedSum":
        places = self._fit.event_places
        check_block(len(paths.offsets) - 1, 8 * self._risk.size * len(places))
        ruling, ends = paths.ruling(places), np.searchsorted(places, times, "right")
        # Nothing counts up to the time that a subject is known to have reached.
        counts = places > paths.start[ruling]
        slots = self._slots(np.append(np.int32(-1), places)[None])
        earlier, later = (
            np.take_along_axis(each, ruling, 0) if len(slots) > 1 else each
            for each in (slots[:, :-1], slots[:, 1:])
        )
        baselines = [base.hazard[later] - base.hazard[earlier] for base in self._fit.baselines]
        hazards = self._risk[:, ruling] * baselines * counts
        before = self.at_along(paths, places[None] - 1)[0]
        incidence = 1 - self.of_cause(cause).at_along(paths, places[None])[0]
        p = sensitivities(before, incidence, hazards, cause, None)[0]
        final = np.pad(incidence, ((0, 0), (1, 0)))[:, ends]

        def weighted(each: int, running: Floats, factors: Floats, power: int) -> Floats:
            rises = counts * factors[ruling] * (running[later] - running[earlier])
            sums = [
                np.pad(np.cumsum(rises * p[each] ** order, axis=1), ((0, 0), (1, 0)))[:, ends]
                for order in range(power + 1)
            ]
            if power == 1:
                return sums[1] - final * sums[0]
            return sums[2] - 2 * final * sums[1] + final**2 * sums[0]

        return weighted


_WeightedSum = Callable[[int, Floats, Floats, int], Floats]
"""Σ factor × the rise of a running sum × a power of the curve's slope by a cause's hazard."""
