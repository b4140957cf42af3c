"""Curves in which every training row counts alike, and a relative risk scales one baseline."""

from abc import abstractmethod

import numpy as np

from survneighbors.curves.estimator import Estimator
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.paths import Paths
from survneighbors.curves.steps import Steps
from survneighbors.neighborhoods.weights import Neighborhoods
from survneighbors.regression.partial_likelihood import Baseline, relative_risk
from survneighbors.runtime.arrays import Floats, Indices
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.parallel import check_block
from survneighbors.table.sample import Queries, Sample

MOST_JUMPS = 1024
"""What a coarsened baseline keeps, since a curve costs as much as it has jumps."""


class ProportionalHazards(Estimator):
    """S(t | x) = exp(−H₀(t) r(x))."""

    width = 1.0

    def __init__(self, sample: Sample, baseline: Baseline) -> None:
        self.sample, self.baseline = sample, baseline
        self.event_places: Indices = np.unique(sample.stop[sample.event])

    @abstractmethod
    def log_risk(self, queries: Queries) -> Floats: ...

    @abstractmethod
    def terms_of(self, queries: Queries) -> Floats:
        """The slopes of log r by the uncertain parameters, as (queries, parameters)."""

    @abstractmethod
    def variance_of(self, slopes: Floats, means: Floats) -> Floats:
        """The variance that the parameters give to sums of `terms_of` less the baseline's means."""

    def coarsen(self) -> None:
        """Keep the baseline's values at no more than `MOST_JUMPS` event times, evenly by rank."""
        stride = -(-len(self.event_places) // MOST_JUMPS)
        if stride > 1:
            self.event_places = self.event_places[::-stride][::-1].copy()
            kept = np.append(0, self.event_places + 1)
            held = kept[np.searchsorted(kept, np.arange(len(self.baseline.hazard)), "right") - 1]
            self.baseline = Baseline._make(running[held] for running in self.baseline)

    @lazy
    def n_effective(self) -> float:
        return float(self.sample.weight.sum() ** 2 / (self.sample.weight**2).sum())

    def forecast(self, queries: Queries) -> Forecast:
        return _ProportionalForecast(self, queries)


class _ProportionalForecast(Forecast):
    def __init__(self, fit: ProportionalHazards, queries: Queries) -> None:
        super().__init__(fit.sample, len(queries.values))
        self._fit, self._queries, self._risk = fit, queries, relative_risk(fit.log_risk(queries))

    def build_steps(self) -> Steps:
        places, count = self._fit.event_places, len(self._risk)
        check_block(count, count * len(places))
        survival, hazard = self.at(places[None])
        offsets = np.arange(count + 1) * len(places)
        last = np.full(count, len(self.sample.grid) - 1, np.int32)
        times = np.tile(places, count)
        return Steps(offsets[:-1], offsets[1:], times, survival.ravel(), hazard.ravel(), last)

    def build_neighborhoods(self) -> Neighborhoods:
        """No row is a neighbor."""
        offsets = np.zeros(len(self._risk) + 1, np.int64)
        return Neighborhoods(offsets, np.empty(0, np.int32), np.empty(0))

    def at(self, times: Indices) -> tuple[Floats, Floats]:
        hazard = self._risk[:, None] * self._fit.baseline.hazard[times + 1]
        return np.exp(-hazard), hazard

    def at_along(self, paths: Paths, times: Indices) -> tuple[Floats, Floats]:
        hazard = self._accrued(self._fit.baseline.hazard, self._risk, times, paths)
        return np.exp(-hazard), hazard

    def risk(self, times_from: Floats) -> Floats:
        return self._risk * (np.diff(self._fit.baseline.hazard) * times_from).sum()

    def n_effective(self) -> Floats:
        return np.full(len(self._risk), self._fit.n_effective)

    def std_error(self, times: Indices, paths: Paths | None) -> Floats:
        """Tsiatis's: the baseline's own variance, plus what the uncertainty of β adds."""
        baseline, risk, times = self._fit.baseline, self._risk, times[None]
        paths = paths or Paths.after(np.full(len(risk), -1, np.int32))
        variance = self._accrued(baseline.variance, risk**2, times, paths)
        x = self._fit.terms_of(self._queries)
        check_block(len(variance), variance.size * x.shape[1])
        slopes, means = (
            np.empty((variance.size, x.shape[1])),
            np.empty((variance.size, baseline.means.shape[1])),
        )
        for term, values in enumerate(x.T):
            slopes[:, term] = self._accrued(baseline.hazard, risk * values, times, paths).ravel()
        for term, running in enumerate(baseline.means.T):
            means[:, term] = self._accrued(running, risk, times, paths).ravel()
        variance += self._fit.variance_of(slopes, means).reshape(variance.shape)
        return self.at_along(paths, times)[0] * np.sqrt(np.maximum(variance, 0))

    @staticmethod
    def _accrued(running: Floats, factors: Floats, times: Indices, paths: Paths) -> Floats:
        """Σ factor × the rise of a running sum within each query's stretch, by subject."""
        start = paths.start[:, None]
        rises = running[times.clip(start, paths.stop[:, None]) + 1] - running[start + 1]
        return np.add.reduceat(factors[:, None] * rises, paths.offsets[:-1])
