"""Observed risk as a smooth function of predicted risk, from a second model on the predictions.

That is Cox's model of log(−log(1 − risk)) with follow-up cut at t, and Fine and Gray's where
causes compete: a row then stays at risk after a competing event, with the weight G(s−) / G(Y−).
"""

from typing import NamedTuple

import numpy as np

from survneighbors.analysis.discrimination import Incomputable
from survneighbors.analysis.predictions import Predictions
from survneighbors.errors import counted, warn
from survneighbors.regression.partial_likelihood import relative_risk
from survneighbors.runtime.arrays import Floats, ratio, sums_by

_KNOTS = (0.1, 0.5, 0.9)


def log_log(found: Predictions) -> Floats:
    inside = (found.risk > 0) & (found.risk < 1)
    if len(np.unique(found.risk[inside])) < 2:
        raise Incomputable("the risks do not vary between 0 and 1")
    if not inside.all():
        warn(
            f"The risk is exactly 0 or 1 in {counted(int((~inside).sum()), 'row')}. For the "
            "calibration curve and its slope, those count as the nearest other risk."
        )
    return np.log(-np.log1p(-found.risk.clip(found.risk[inside].min(), found.risk[inside].max())))


def quantiles(values: Floats, weight: Floats, shares: Floats) -> Floats:
    """R's default quantiles, as if each row were there as often as it weighs, the least once."""
    order = np.argsort(values)
    copies = weight[order] / min(weight.min(), 1)
    ends, places = np.cumsum(copies), shares * (copies.sum() - 1)
    low, high = (
        values[order][
            np.searchsorted(ends, np.floor(places) + step, "right").clip(max=len(ends) - 1)
        ]
        for step in (0, 1)
    )
    return low + (places % 1) * (high - low)


def spline_terms(x: Floats, weight: Floats) -> Floats:
    """A restricted cubic spline with three knots, as (rows, 2); a line if the knots coincide."""
    a, b, c = quantiles(x, weight, np.array(_KNOTS))
    if not a < b < c:
        return x[:, None]
    first, middle, last = (np.maximum(x - knot, 0) ** 3 for knot in (a, b, c))
    bend = first - (middle * (c - a) - last * (b - a)) / (c - b)
    return np.column_stack([x, bend / (c - a) ** 2])


class Recalibration(NamedTuple):
    terms: Floats
    """(rows, parameters), beginning with a column of ones for the log of the baseline at t."""
    parameters: Floats
    covariance: Floats

    def observed(self, shifts: Floats | float = 0.0) -> Floats:
        return -np.expm1(-relative_risk(self.terms @ self.parameters + shifts))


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


def recalibrate(found: Predictions, x: Floats) -> Recalibration:
    sets, weight, x = _RiskSets(found), found.rows.weight, x - x.mean(axis=0)
    if len(sets.events) <= x.shape[1]:
        raise Incomputable("there are too few events by then")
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
    terms = np.array([found.by_cluster(each) for each in influence.T])
    return Recalibration(
        np.column_stack([np.ones(len(x)), x]), np.append(np.log(rises.sum()), beta), terms @ terms.T
    )
