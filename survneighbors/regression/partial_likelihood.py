"""Cox's partial likelihood with Efron's ties, and its maximum.

The l-th of m events tied at a time sees the risk set less l/m of each of them:

    log L = Σ w x·β − Σ w̄ log(Σ_at risk w r − l/m Σ_tied w r),   r = exp(x·β).
"""

from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Floats, Indices, ratio, sums_by
from survneighbors.table.sample import Sample

_MOST_STEPS = 50
RESOLUTION = 1e-14
"""Late entries are subtracted from a risk set, which then counts as at least this share of them.

Otherwise round-off could empty it, and make a wild step look like a gain.
"""


def bounded(log_risk: Floats) -> Floats:
    """Short of overflow."""
    return np.minimum(np.maximum(log_risk, -200), 200)


def relative_risk(log_risk: Floats) -> Floats:
    return np.exp(bounded(log_risk))


class Baseline(NamedTuple):
    """Running sums at x = 0. Place 0 is before the grid's first time."""

    hazard: Floats
    variance: Floats
    means: Floats
    """Σ dH × the risk set's mean x."""

    def of_cause(self, sample: Sample, weight: Floats, cause: int) -> "Baseline":
        """A cause's part of a baseline in which every event counts, at that cause's risks.

        Events of all causes then thin the risk set within a tied time. A baseline for each cause
        alone would keep the others' at risk, and leave too many survivors.
        """
        if sample.causes == 1:
            return self
        own, every = (
            sums_by(sample.stop + 1, weight * events, len(self.hazard))
            for events in (sample.cause_events[cause], sample.event)
        )
        share = ratio(own, every, 0.0)
        return Baseline._make(np.cumsum(np.diff(sums.T, prepend=0) * share, -1).T for sums in self)


class Likelihood:
    """The log likelihood at one β, with its derivatives and the baseline hazard."""

    def __init__(self, sample: Sample, x: Floats, beta: Floats) -> None:
        self._sample, self._x = sample, x
        self._risk = relative_risk(x @ beta)
        events = np.flatnonzero(sample.event)
        self._events = events = events[np.argsort(sample.stop[events], kind="stable")]
        self._time = time = sample.stop[events]
        self._tied = np.bincount(time)[time]
        self._passed = (np.arange(len(time)) - np.searchsorted(time, time)) / self._tied
        mean_weight = np.bincount(time, sample.weight[events])[time] / self._tied

        moments = np.column_stack([np.ones(len(x)), x]) * (sample.weight * self._risk)[:, None]
        change = self._by_time(sample.stop, moments)
        least = moments[events, 0] / self._tied
        if sample.start is not None:
            change -= self._by_time(sample.start, moments)
            least = np.maximum(least, RESOLUTION * moments[:, 0].sum())
        sums = np.cumsum(change[::-1], axis=0)[::-1][time]
        sums -= self._passed[:, None] * self._by_time(time, moments[events])[time]
        total = np.maximum(sums[:, 0], least)
        self._means, self._jumps = sums[:, 1:] / total[:, None], mean_weight / total

        rises = np.column_stack(
            [self._jumps, self._jumps / total, self._jumps[:, None] * self._means]
        )
        running = np.cumsum(
            np.vstack([np.zeros(rises.shape[1]), self._by_time(time, rises)]), axis=0
        )
        self.baseline = Baseline(running[:, 0], running[:, 1], running[:, 2:])
        self._expected = self._risk * self._exposure(running[:, :1], self._jumps[:, None])[:, 0]
        self.value = float(sample.weight[events] @ (x[events] @ beta) - mean_weight @ np.log(total))
        self.gradient: Floats = (sample.weight * (sample.event - self._expected)) @ x
        self.information: Floats = (x.T * (sample.weight * self._expected)) @ x - (
            self._means.T * mean_weight
        ) @ self._means

    def _by_time(self, time: Indices, values: Floats) -> Floats:
        sums = np.empty((len(self._sample.grid), values.shape[1]))
        for column in range(values.shape[1]):
            sums[:, column] = np.bincount(time, values[:, column], len(sums))
        return sums

    def _exposure(self, running: Floats, rises: Floats) -> Floats:
        """Each row's part of a running sum: its time at risk, less Efron's share at its event."""
        sample = self._sample
        exposure = running[sample.stop + 1]
        if sample.start is not None:
            exposure -= running[sample.start + 1]
        exposure[self._events] -= self._by_time(self._time, self._passed[:, None] * rises)[
            self._time
        ]
        return exposure

    def cluster_scores(self) -> Floats:
        """Each cluster's part of the gradient."""
        sample, x = self._sample, self._x
        exposure = self._exposure(self.baseline.means, self._jumps[:, None] * self._means)
        scores = self._risk[:, None] * exposure - self._expected[:, None] * x
        tied_means = self._by_time(self._time, self._means / self._tied[:, None])[self._time]
        scores[self._events] += x[self._events] - tied_means
        by_cluster = np.zeros((sample.clusters, x.shape[1]))
        np.add.at(by_cluster, sample.cluster, sample.weight[:, None] * scores)
        return by_cluster


def inverse_information(likelihood: Likelihood, penalty: float) -> Floats:
    penalized = likelihood.information + penalty * np.eye(len(likelihood.gradient))
    return (
        np.array(np.linalg.pinv(penalized, hermitian=True), np.float64)
        if len(penalized)
        else penalized
    )


def newton_step(likelihood: Likelihood, beta: Floats, penalty: float) -> Floats:
    return inverse_information(likelihood, penalty) @ (likelihood.gradient - penalty * beta)


def maximize(sample: Sample, x: Floats, penalty: float) -> Floats:
    """The β at which log L − penalty/2 Σβ² stops rising, by Newton's method with step halving."""
    beta, step, best = np.zeros(x.shape[1]), np.zeros(x.shape[1]), -np.inf
    for _ in range(_MOST_STEPS):
        likelihood = Likelihood(sample, x, beta + step)
        value = likelihood.value - penalty / 2 * ((beta + step) ** 2).sum()
        if abs(value - best) <= 1e-12 * (abs(value) + sample.weight.mean()):
            return beta + step
        if value > best:
            beta, best = beta + step, value
            step = newton_step(likelihood, beta, penalty)
        else:
            step = step / 2
    return beta
