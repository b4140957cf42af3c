"""Giving a trained method its tail: each cause's Weibull shape, from the late part of follow-up.

The overall hazard falls as the frail leave, even where each subject's own does not. So the shape is
fitted with each row's own rate as an offset, which is predicted without that row.
"""

import numpy as np

from survneighbors.curves.batches import Task, measure_queries
from survneighbors.curves.estimator import Estimator
from survneighbors.curves.tails import LateRows, Tail
from survneighbors.regression.partial_likelihood import relative_risk
from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.runtime.state import State, stored
from survneighbors.selection.plan import Plan
from survneighbors.table.sampling import event_scale

_PENALTY = 5.0
"""Times log(k)², off the log likelihood. With few events the hazard then stays about constant."""
_LOG_SHAPES = 2.5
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
    weight = sample.weight[rows] / (1 if sample.frequencies else event_scale(sample))
    late = late.take(rows)
    fits = [
        _best_shape(late, weight * events, weight * rate)
        for events, rate in zip(late.events, rates.T, strict=True)
    ]
    estimator.tail = _tail(estimator, *np.array(fits).T)


def constant_tail(estimator: Estimator) -> Tail:
    return _tail(estimator, ones := np.ones(estimator.sample.causes), 0 * ones)


def tail_state(tail: Tail | None) -> State:
    return {} if tail is None else {"tail": np.array([tail.shape, tail.error])}


def restore_tail(estimator: Estimator, state: State) -> None:
    shape, error = stored(state, "tail", np.float64, (2, estimator.sample.causes))
    if not ((shape > np.exp(-2 * _LOG_SHAPES)) & (shape < np.exp(1.1 * _LOG_SHAPES))).all():
        raise ValueError("a tail's shape is out of range")
    estimator.tail = _tail(estimator, shape, error)


def _tail(estimator: Estimator, shape: Floats, error: Floats) -> Tail:
    risk = 1.0 if estimator.risks is None else relative_risk(estimator.risks.held_out)
    return Tail(estimator.sample, shape, error, risk)


def _best_shape(late: LateRows, events: Floats, mass: Floats) -> tuple[float, float]:
    """The shape and the error of its logarithm, with the rates' common factor profiled out.

    The hazard is taken as constant between two times of the grid.
    """
    if not events.any() or not mass.any():
        return 1.0, (2 * _PENALTY) ** -0.5
    ended, weight = late.take(np.flatnonzero(events)), events[events > 0]
    with np.errstate(divide="ignore"):
        log_times, log_steps = np.log(ended.until), np.log(ended.last_free / ended.until)

    def value(log_shape: float) -> float:
        shape = np.exp(log_shape)
        log_hazards = shape * log_times + np.log(-np.expm1(shape * log_steps))
        return (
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
