"""`bias=True`: the default's interval, less the bias that its refits show.

Moving a method's own interval by its estimated bias covered no better, and was wider.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survneighbors.curves.forecast import overall_curve
from survneighbors.curves.steps import values_at
from survneighbors.curves.uncertainty import (
    MOST_ERROR,
    log_log_interval,
    log_log_slope,
    normal_margin,
)
from survneighbors.fitting.fitted import fit_method
from survneighbors.fitting.predictor import Predictor, WholePredictor
from survneighbors.fitting.refits import refitted
from survneighbors.methods.auto import Auto
from survneighbors.predict.curve_tables import curves
from survneighbors.predict.requests import Given, by_subject
from survneighbors.predict.spans import Asked
from survneighbors.runtime.arrays import Floats, ratio
from survneighbors.table.frames import Table, floats
from survneighbors.table.sampling import event_scale
from survneighbors.table.times import last_at_or_before

_PILOT = Auto()
_PILOT_REFITS = 4
"""Eight gave the same coverage in simulations, at twice the cost."""
_RELATIVE_RISKS = (0.25, 10.0)
"""Beyond these, the pilot's own hazard is too unsure to scale a bound."""

Reading = Callable[[Predictor, float | None], list[Floats]]
"""From a model and a level, to its chances and then the columns of their intervals."""


class _Pilot(NamedTuple):
    fit: WholePredictor
    refits: list[WholePredictor]

    @classmethod
    def of(cls, predictor: WholePredictor) -> "_Pilot":
        return predictor.kept("pilot", lambda: cls._fitted(predictor))

    @classmethod
    def _fitted(cls, predictor: WholePredictor) -> "_Pilot":
        fit = predictor
        if predictor.fitted.recipe != _PILOT:
            plan = replace(predictor.plan, criterion="ibs", censoring="marginal", cause=None)
            fitted = fit_method(_PILOT, predictor.training.sample, plan)
            fit = WholePredictor(predictor.training, fitted, plan)
        return cls(fit, list(refitted(fit, _PILOT_REFITS)))


def for_true_curve(
    predictor: WholePredictor, read: Reading, own: list[Floats], level: float
) -> list[Floats]:
    """The columns of the intervals, which are stretched to hold the model's `own` estimates."""
    pilot = _Pilot.of(predictor)
    (estimate, *plain), (chance, error, *_) = own, read(pilot.fit, level)
    gaps = [np.nan_to_num(read(refit, None)[0] - chance) for refit in pilot.refits]
    # On the log-log scale. Beyond 1, the slope at the pilot's chance says little.
    bias = ratio(np.mean(gaps, axis=0), slope := log_log_slope(chance), 0.0).clip(-1, 1)
    center = chance ** np.exp(bias)
    # The bias is itself uncertain: with half its square, the coverage was nearest to the level.
    relative = np.sqrt(ratio(error, slope, 0.0) ** 2 + bias**2 / 2)
    low, high = log_log_interval(center, error := log_log_slope(center) * relative, level)
    # After an event or two, exp(margin) overshoots. This is about the limit of a Poisson count.
    margin = normal_margin(level) * np.minimum(relative, 1e6)
    low = np.maximum(low, center ** (1 + margin + margin**2))
    columns = (
        np.minimum(np.hypot(estimate - center, error), MOST_ERROR),
        np.minimum(low, estimate),
        np.maximum(high, estimate),
    )
    return [np.where(np.isnan(center), *pair) for pair in zip(plain, columns, strict=True)]


def hazard_of_one_event(
    predictor: WholePredictor, data: Table | None, given: Given, times: Floats
) -> Floats:
    """What one more event would add to each subject's hazard by the `times` of its table.

    That bounds the risk over a span in which no training row had an event.
    """
    pilot = _Pilot.of(predictor).fit
    reached = by_subject(predictor, data, given).request.given
    sample, horizon = pilot.sample, np.array([[pilot.horizon]])
    own = floats(
        curves(pilot.imputing_labels(), data, Asked(horizon), None, None)["cumulative_hazard"]
    )
    overall = values_at(overall_curve(sample), last_at_or_before(sample.grid, horizon))[1].ravel()
    relative = np.nan_to_num(ratio(own, overall, 1.0), nan=1.0).clip(*_RELATIVE_RISKS)
    entry = 0 * sample.time if sample.entry is None else sample.entry
    times = times.reshape(len(own), -1 if len(own) else 0).clip(entry.min(), sample.grid[-1])
    since = np.minimum(
        times, entry.min() if reached is None else reached.clip(entry.min())[:, None]
    )

    knots = np.append(0, sample.grid)
    running = np.append(0, np.cumsum(sample.at_risk * np.diff(knots)))
    time_at_risk = np.interp(times, knots, running) - np.interp(since, knots, running)
    event_weight = 1.0 if sample.counted else event_scale(sample)
    per_subject = ratio(times - since, time_at_risk, 0.0)
    return (relative[:, None] * event_weight * per_subject).ravel()
