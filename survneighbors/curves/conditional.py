"""Curves at real times, for subjects with fixed features who have reached a time of their own.

Times are one row for all queries, or a row for each. A tail, if there is one, carries them on.
"""

import numpy as np

from survneighbors.curves.extinction import nobody_reaches
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.paths import Paths
from survneighbors.curves.steps import Steps, quantiles, restricted_means, values_at
from survneighbors.runtime.arrays import Floats, ratio
from survneighbors.table.times import last_at_or_before

_LEAST_DIVISOR = 1e-6
"""A difference of incidences loses too many digits when it is divided by less."""


def chance_free(
    forecast: Forecast, times: Floats, given: Floats | None, cause: int | None = None
) -> Floats:
    """Survival, or 1 − a cause's incidence, as (queries, times). NaN if nobody reaches `given`."""
    view = forecast if cause is None else forecast.of_cause(cause)
    free = _within_follow_up(forecast, view, times, given)
    return carried_on(forecast, free, times, given, cause)


def carried_on(
    forecast: Forecast, free: Floats, times: Floats, given: Floats | None, cause: int | None
) -> Floats:
    """From chances that are flat past follow-up."""
    if not forecast.extrapolates(times):
        return free
    beyond = forecast.extrapolation(given)
    if cause is None or forecast.sample.causes == 1:
        return free * np.exp(-beyond.hazards(times).sum(axis=0))
    alive = _within_follow_up(forecast, forecast, forecast.sample.grid[None, -1:], given)
    lost = np.nan_to_num(alive) * beyond.incidences(times)[cause]
    return np.maximum(free - lost, 0)


def cumulative_hazard(forecast: Forecast, times: Floats, cause: int | None) -> Floats:
    view = forecast if cause is None else forecast.of_cause(cause)
    hazard = view.at(last_at_or_before(forecast.sample.grid, times))[1]
    if not forecast.extrapolates(times):
        return hazard
    later = forecast.extrapolation(None).hazards(times)
    return hazard + (later.sum(axis=0) if cause is None else later[cause])


def restricted_mean(forecast: Forecast, horizons: Floats, given: Floats | None) -> Floats:
    """From time 0, with a curve of 1 up to `given`."""
    (steps, unreached), grid = _steps_after(forecast, given), forecast.sample.grid
    if not forecast.extrapolates(horizons):
        return np.where(unreached, np.nan, restricted_means(steps, grid, horizons))
    start = grid[-1] if given is None else np.maximum(given, grid[-1])
    alive, later = _last_level(steps), forecast.extrapolation(given).time_free(horizons)
    area = restricted_means(steps, grid, np.minimum(horizons, start))
    return np.where(unreached, np.nan, area + alive * np.where(alive > 0, later, 0))


def quantile(forecast: Forecast, p: float, given: Floats | None) -> Floats:
    steps, unreached = _steps_after(forecast, given)
    times = quantiles(steps, forecast.sample.grid, p)
    if forecast.tail is not None and p < 1 and np.isnan(times).any():
        needed = np.log(np.maximum(_last_level(steps) / (1 - p), 1))
        times = np.where(np.isnan(times), forecast.extrapolation(given).time_of(needed), times)
    return np.where(unreached, np.nan, times)


def _steps_after(forecast: Forecast, given: Floats | None) -> tuple[Steps, np.ndarray]:
    """The curves from `given` on, and those that nobody reaches."""
    if given is None:
        return forecast.steps, np.zeros(1, bool)
    reached = last_at_or_before(forecast.sample.grid, given)
    unreached = nobody_reaches(forecast, Paths.whole(len(given)), reached)
    return forecast.steps_along(Paths.after(reached)), unreached


def _last_level(steps: Steps) -> Floats:
    return np.append(steps.survival, 1.0)[np.where(steps.end > steps.first, steps.end - 1, -1)]


def _within_follow_up(
    forecast: Forecast, view: Forecast, times: Floats, given: Floats | None
) -> Floats:
    until = last_at_or_before(forecast.sample.grid, times)
    if given is None:
        return view.at(until)[0]
    since = last_at_or_before(forecast.sample.grid, given[:, None])
    both = view.at(np.hstack([since, until := np.maximum(until, since)]))[0]
    before, after = both[:, :1], both[:, 1:]
    reached = before if view is forecast else forecast.at(since)[0]
    chance = ratio(after - (before - reached), reached, np.nan).clip(0, 1)
    if (reached > _LEAST_DIVISOR).all():
        return np.where(until > since, chance, 1.0)
    stepwise = values_at(view.steps_along(Paths.after(since[:, 0])), until)[0]
    stepwise[nobody_reaches(forecast, Paths.whole(len(since)), since[:, 0])] = np.nan
    return np.where((reached > _LEAST_DIVISOR) & (until > since), chance, stepwise)
