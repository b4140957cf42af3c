"""Each cause's Weibull shape, from the late part of follow-up.

The overall hazard falls as the frail leave, even where each subject's own does not. So the shape is
fitted with each row's own rate as an offset, which is predicted without that row.
"""

from dataclasses import replace

import numpy as np

from survneighbors.regression.cluster_variance import cluster_variance
from survneighbors.runtime.arrays import Floats, Offsets
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.table.sample import Sample
from survneighbors.table.sampling import event_scale
from survneighbors.tails.likelihood import PENALTY, Periods, log_hazards
from survneighbors.tails.tail import Tail
from survneighbors.tails.warnings import is_miscalibrated
from survneighbors.tails.window import LateRows

_LIGHT_PENALTY = 1.0
"""For intervals, which must also hold a shape that the penalty pulls the estimate away from."""
_MOST_ROWS = 30_000


def rows_to_fit(constant: Tail, seed: int) -> Offsets:
    """The training rows that are at risk in the window, or a sample of very many."""
    rows = np.flatnonzero(constant.late.until > constant.late.since)
    return np.sort(rows[shuffled(seed, Purpose.TAIL, len(rows))[:_MOST_ROWS]])


def fit_tail(constant: Tail, rows: Offsets, rates: Floats) -> Tail:
    """`rates` are those rows' own under the `constant` tail, as (causes, rows)."""
    sample, late = constant.rows, constant.late.take(rows)
    own = sample.take(rows)
    weight = own.weight / (1 if sample.frequencies or not len(own) else event_scale(own))
    has_clusters = not sample.counted and sample.clusters < sample.subjects
    fits = [
        _shape(late, events, mass, own if has_clusters else None)
        for events, mass in zip(weight * late.events, weight * rates, strict=True)
    ]
    tail = constant.with_shape(*np.array(fits).T)
    by_cause = zip(
        weight * late.events, weight * late.exposure(tail.shape[:, None]), rates, strict=True
    )
    tail.miscalibrated = tuple(
        at for at, each in enumerate(by_cause) if is_miscalibrated(own, *each)
    )
    return tail


def with_light_penalty(tail: Tail) -> tuple[Floats, Floats]:
    """How far log k would then move, and its error, if the likelihood is normal."""
    variance = tail.error**2
    kept = np.maximum(1 - 2 * (PENALTY - _LIGHT_PENALTY) * variance, _LIGHT_PENALTY / PENALTY)
    return np.log(tail.shape) * (1 / kept - 1), np.sqrt(variance / kept)


def _shape(
    late: LateRows, events: Floats, mass: Floats, clustered: Sample | None
) -> tuple[float, float]:
    """With the error of its logarithm. A large table would otherwise take a misfit for a trend."""
    if not events.any() or not mass.any():
        return 1.0, (2 * PENALTY) ** -0.5
    periods = Periods.of(late, events, mass)
    shape, error = periods.best_shape()
    if (rest := periods.without_odd_span(shape)) is not periods:
        periods, (shape, error) = rest, rest.best_shape()
    dispersion = periods.overdispersion(shape)
    if clustered is not None:
        dispersion = max(dispersion, _design_effect(clustered, late, events, mass, shape))
    return periods.best_shape(dispersion) if dispersion > 1 else (shape, error)


def _design_effect(
    rows: Sample, late: LateRows, events: Floats, mass: Floats, shape: float
) -> float:
    """By what factor clusters raise the variance of the shape's score, and so lower its worth."""
    ended = np.flatnonzero(events)
    last_period = late.last_free[ended], late.until[ended]

    def by_row(shape: float) -> Floats:
        expected = mass * late.exposure(shape)
        factor = events.sum() / expected.sum()
        values = -factor * expected
        values[ended] += events[ended] * (log_hazards(*last_period, shape) + np.log(factor))
        return values

    scores = by_row(1.01 * shape) - by_row(shape / 1.01)
    together = cluster_variance(rows, scores)
    apart = cluster_variance(replace(rows, cluster=rows.subject), scores)
    return max(together / apart, 1.0) if apart > 1e-20 else 1.0
