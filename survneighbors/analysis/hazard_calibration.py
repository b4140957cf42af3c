"""Calibration by Cox's model with follow-up cut at t, and by Fine and Gray's where causes compete.

A row then stays at risk after a competing event, with the weight G(s−) / G(Y−).
"""

import numpy as np

from survneighbors.analysis.discrimination import Incomputable
from survneighbors.analysis.predictions import Predictions
from survneighbors.regression.partial_likelihood import relative_risk
from survneighbors.runtime.arrays import Floats, ratio, sums_by


class _RiskSets:
    """Sums over the risk set of each event up to t, with Efron's share of the tied ones."""

    def __init__(self, found: Predictions) -> None:
        self._rows = rows = found.rows
        own = rows.cause_events[found.cause]
        events = np.flatnonzero(own & (rows.stop <= found.place))
        self.events = events[np.argsort(rows.stop[events], kind="stable")]
        self.time = time = rows.stop[self.events]
        self._tied = np.bincount(time)[time]
        self._passed = (np.arange(len(time)) - np.searchsorted(time, time)) / self._tied
        self.weight = np.bincount(time, rows.weight[self.events])[time] / self._tied
        self._followed = found.censoring.before(rows.grid)
        self._staying = ratio((rows.event & ~own) * 1.0, self._followed[rows.stop], 0.0)

    def _by_time(self, time: np.ndarray, values: Floats) -> Floats:
        return sums_by(time, values, len(self._rows.grid))

    def sum(self, values: Floats) -> Floats:
        sums = np.cumsum(self._by_time(self._rows.stop, values)[::-1])[::-1]
        if self._staying.any():
            competing = self._by_time(self._rows.stop, values * self._staying)
            sums = sums + self._followed * (np.cumsum(competing) - competing)
        return (
            sums[self.time]
            - self._passed * self._by_time(self.time, values[self.events])[self.time]
        )

    def exposure(self, rises: Floats) -> Floats:
        """For each row, the sum of the events' `rises` by how much it is at risk at each."""
        by_time, stop = self._by_time(self.time, rises), self._rows.stop
        later = np.cumsum(by_time * self._followed)
        exposure = np.cumsum(by_time)[stop] + self._staying * (later[-1] - later[stop])
        exposure[self.events] -= self._by_time(self.time, self._passed * rises)[self.time]
        return exposure


def fit_hazards(found: Predictions, x: Floats) -> tuple[Floats, Floats]:
    """The log of the baseline at t, then β; and each row's influence on those."""
    sets, weight = _RiskSets(found), found.rows.weight
    beta = step = np.zeros(x.shape[1])
    for _ in range(40):
        beta = beta + step / max(np.abs(x @ step).max() / 5, 1)
        mass = weight * relative_risk(x @ beta)
        total = sets.sum(mass)
        means = np.column_stack([sets.sum(mass * each) / total for each in x.T])
        rises = sets.weight / total
        expected = mass * sets.exposure(rises)
        information = (x.T * expected) @ x - (means.T * sets.weight) @ means
        inverse = np.linalg.pinv(information, hermitian=True)
        step = inverse @ (weight[sets.events] @ x[sets.events] - expected @ x)
        if np.abs(step).max() < 1e-10:
            break
    else:
        raise Incomputable("the risks separate the events from the other rows")
    scores = (
        mass[:, None] * np.column_stack([sets.exposure(rises * each) for each in means.T])
        - expected[:, None] * x
    )
    scores[sets.events] += weight[sets.events, None] * (x[sets.events] - means)
    baseline = -mass * sets.exposure(rises / total)
    baseline[sets.events] += weight[sets.events] / total
    moves = scores @ inverse
    influence = np.column_stack([(baseline - moves @ (rises @ means)) / rises.sum(), moves])
    return np.append(np.log(rises.sum()), beta), influence
