"""Giving a trained method its tail: each cause's Weibull shape, from the late part of follow-up.

The overall hazard falls as the frail leave, even where each subject's own does not. So the shape is
fitted with each row's own rate as an offset, which is predicted without that row.
"""

import numpy as np

from survneighbors.curves.batches import Task, measure_queries
from survneighbors.curves.estimator import Estimator
from survneighbors.curves.tails import LateRows, Tail
from survneighbors.regression.partial_likelihood import relative_risk
from survneighbors.runtime.arrays import Floats, ratio, sums_by
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.runtime.state import State, stored
from survneighbors.selection.plan import Plan
from survneighbors.table.sample import Sample
from survneighbors.table.sampling import event_scale

_PENALTY = 5.0
"""Times log(k)², off the log likelihood. With few events the hazard then stays about constant."""
_LIGHT_PENALTY = 1.0
"""For intervals, which must also hold a shape that the penalty pulls the estimate away from."""
_LOG_SHAPES = 2.5
_MOST_ROWS, _MOST_SPANS = 30_000, 8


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
    weight = sample.weight[rows] / (1 if sample.frequencies else event_scale(sample))
    late, fits = late.take(rows), []
    for events, mass in zip(weight * late.events, weight * rates.T, strict=True):
        fit = _best_shape(late, events, mass)
        dispersion = _overdispersion(late, events, mass, fit[0])
        if not sample.counted and sample.clusters < sample.subjects:
            by_clusters = _design_effect(sample.take(rows), late, events, mass, fit[0])
            dispersion = max(dispersion, by_clusters)
        fits.append(_best_shape(late, events / dispersion, mass) if dispersion > 1 else fit)
    estimator.tail = _tail(estimator, *np.array(fits).T)


def constant_tail(estimator: Estimator) -> Tail:
    return _tail(estimator, ones := np.ones(estimator.sample.causes), 0 * ones)


def with_light_penalty(tail: Tail) -> tuple[Floats, Floats]:
    """How far log k would then move, and its error, if the likelihood is normal."""
    variance = tail.error**2
    kept = np.maximum(1 - 2 * (_PENALTY - _LIGHT_PENALTY) * variance, _LIGHT_PENALTY / _PENALTY)
    return np.log(tail.shape) * (1 / kept - 1), np.sqrt(variance / kept)


def tail_state(tail: Tail | None) -> State:
    return {} if tail is None else {"tail": np.array([tail.shape, tail.error])}


def restore_tail(estimator: Estimator, state: State) -> None:
    shape, error = stored(state, "tail", np.float64, (2, estimator.sample.causes))
    if not ((shape > np.exp(-2 * _LOG_SHAPES)) & (shape < np.exp(1.1 * _LOG_SHAPES))).all():
        raise ValueError("a tail's shape is out of range")
    estimator.tail = _tail(estimator, shape, error)


def _tail(estimator: Estimator, shape: Floats, error: Floats) -> Tail:
    risks = estimator.risks if estimator.sample.has_rows else None
    risk = 1.0 if risks is None else relative_risk(risks.held_out)
    return Tail(estimator.sample, shape, error, risk)


def _best_shape(late: LateRows, events: Floats, mass: Floats) -> tuple[float, float]:
    """The shape and the error of its logarithm, with the rates' common factor profiled out.

    The hazard is taken as constant between two times of the grid.
    """
    if not events.any() or not mass.any():
        return 1.0, (2 * _PENALTY) ** -0.5
    ended, weight = late.take(np.flatnonzero(events)), events[events > 0]

    def value(log_shape: float) -> float:
        shape = np.exp(log_shape)
        log_hazards = _log_hazards(ended, shape)
        return float(
            weight @ (log_hazards - np.log(mass @ late.exposure(shape))) - _PENALTY * log_shape**2
        )

    tried = np.linspace(-_LOG_SHAPES, _LOG_SHAPES, 51)
    best, step = tried[np.argmax([value(each) for each in tried])], 0.01
    for _ in range(4):
        below, here, above = value(best - step), value(best), value(best + step)
        curvature = max((2 * here - below - above) / step**2, 2 * _PENALTY)
        best += np.clip((above - below) / (2 * step) / curvature, -0.1, 0.1)
        best = np.clip(best, -_LOG_SHAPES, _LOG_SHAPES)
    return float(np.exp(best)), float(curvature**-0.5)


def _log_hazards(ended: LateRows, shape: float) -> Floats:
    with np.errstate(divide="ignore"):
        steps = np.log(ended.last_free / ended.until)
    return shape * np.log(ended.until) + np.log(-np.expm1(shape * steps))


def _overdispersion(late: LateRows, events: Floats, mass: Floats, shape: float) -> float:
    """Pearson's, over a few spans of the window, less three standard errors.

    A heap of events is no trend, but in a large table it would be taken for one.
    """
    if not events.any() or not mass.any():
        return 1.0
    times = np.unique(late.until)
    even = np.linspace(late.since.min(), times[-1], _MOST_SPANS + 1)[1:]
    ends = np.unique(times[np.searchsorted(times, even)])
    exposure = np.diff([0, *(mass @ late.cut_at(end).exposure(shape) for end in ends)])
    observed = sums_by(np.searchsorted(ends, late.until), events, len(ends))
    expected = exposure * events.sum() / exposure.sum()
    if (df := len(ends) - 2) < 1:
        return 1.0
    statistic = ratio((observed - expected) ** 2, expected, 0.0).sum()
    return max(float((statistic - 3 * np.sqrt(2 * df)) / df), 1.0)


def _design_effect(
    rows: Sample, late: LateRows, events: Floats, mass: Floats, shape: float
) -> float:
    """By what factor clusters raise the variance of the shape's score, and so lower its worth."""
    if not events.any() or not mass.any():
        return 1.0
    ended = np.flatnonzero(events)

    def by_row(shape: float) -> Floats:
        expected = mass * late.exposure(shape)
        factor = events.sum() / expected.sum()
        values = -factor * expected
        values[ended] += events[ended] * (_log_hazards(late.take(ended), shape) + np.log(factor))
        return values

    scores = by_row(1.01 * shape) - by_row(shape / 1.01)
    together, apart = (
        (sums_by(unit, scores, 0) ** 2).sum() for unit in (rows.cluster, rows.subject)
    )
    return max(float(together / apart), 1.0) if apart > 1e-20 else 1.0
