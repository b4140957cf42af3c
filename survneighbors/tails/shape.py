"""Giving a trained method its tail: each cause's Weibull shape, from the late part of follow-up.

The overall hazard falls as the frail leave, even where each subject's own does not. So the shape is
fitted with each row's own rate as an offset, which is predicted without that row.
"""

import numpy as np

from survneighbors.curves.batches import Task, measure_queries
from survneighbors.curves.estimator import Estimator
from survneighbors.regression.partial_likelihood import relative_risk
from survneighbors.runtime.arrays import Floats, sums_by
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.runtime.state import State, stored
from survneighbors.selection.plan import Plan
from survneighbors.table.sample import Sample
from survneighbors.table.sampling import event_scale
from survneighbors.tails.likelihood import PENALTY, Periods, log_hazards
from survneighbors.tails.tail import LateRows, Tail, Window
from survneighbors.tails.warnings import is_miscalibrated

_LIGHT_PENALTY = 1.0
"""For intervals, which must also hold a shape that the penalty pulls the estimate away from."""
_MOST_ROWS = 30_000


def fit_tail(estimator: Estimator, plan: Plan) -> None:
    sample, constant = estimator.sample, constant_tail(estimator)
    late = constant.late
    rows = np.flatnonzero(late.until > late.since)
    rows = np.sort(rows[shuffled(plan.seed, Purpose.TAIL, len(rows))[:_MOST_ROWS]])
    task = Task(
        estimator.alone(), np.arange(len(rows)), lambda found, _: found.late_rates(constant).T
    )
    queries, workers = estimator.own_queries().take(rows), plan.workers
    rates = measure_queries([task], queries, sample.causes, workers, "Fitting the tail").values[0]
    own = sample.take(rows)
    weight = own.weight / (1 if sample.frequencies or not len(own) else event_scale(own))
    has_clusters = not sample.counted and sample.clusters < sample.subjects
    late, clustered = late.take(rows), own if has_clusters else None
    fits = [
        _shape(late, events, mass, clustered)
        for events, mass in zip(weight * late.events, weight * rates.T, strict=True)
    ]
    estimator.tail = tail = _tail(estimator, constant.window, *np.array(fits).T)
    by_cause = zip(
        weight * late.events, weight * late.exposure(tail.shape[:, None]), rates.T, strict=True
    )
    tail.miscalibrated = tuple(
        at for at, each in enumerate(by_cause) if is_miscalibrated(own, *each)
    )


def constant_tail(estimator: Estimator) -> Tail:
    ones = np.ones(estimator.sample.causes)
    return _tail(estimator, Window.learn(estimator.sample), ones, 0 * ones)


def with_light_penalty(tail: Tail) -> tuple[Floats, Floats]:
    """How far log k would then move, and its error, if the likelihood is normal."""
    variance = tail.error**2
    kept = np.maximum(1 - 2 * (PENALTY - _LIGHT_PENALTY) * variance, _LIGHT_PENALTY / PENALTY)
    return np.log(tail.shape) * (1 / kept - 1), np.sqrt(variance / kept)


def tail_state(tail: Tail | None) -> State:
    if tail is None:
        return {}
    flags = np.isin(np.arange(len(tail.shape)), tail.miscalibrated)
    state: State = {"tail": np.array([tail.shape, tail.error])} | tail.window.state()
    return state | ({"tail_miscalibrated": flags} if flags.any() else {})


def restore_tail(estimator: Estimator, state: State) -> None:
    shape, error = stored(state, "tail", np.float64, (2, estimator.sample.causes))
    # A much larger shape would overflow at the end of the clock.
    if not ((shape > 0.005) & (shape < 16)).all():
        raise ValueError("a tail's shape is out of range")
    estimator.tail = _tail(estimator, Window.restore(state, estimator.sample), shape, error)
    if "tail_miscalibrated" in state:
        flags = stored(state, "tail_miscalibrated", np.bool_, shape.shape)
        estimator.tail.miscalibrated = tuple(np.flatnonzero(flags).tolist())


def _tail(estimator: Estimator, window: Window, shape: Floats, error: Floats) -> Tail:
    risks = estimator.risks if estimator.sample.has_rows else None
    risk = 1.0 if risks is None else relative_risk(risks.held_out)
    return Tail(estimator.sample, window, shape, error, risk)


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
    together, apart = (
        (sums_by(unit, scores, 0) ** 2).sum() for unit in (rows.cluster, rows.subject)
    )
    return max(float(together / apart), 1.0) if apart > 1e-20 else 1.0
