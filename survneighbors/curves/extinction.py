"""Curves that fall to 0 because a risk set ran empty, which says nothing of who enters later."""

import numpy as np

from survneighbors.curves.forecast import Forecast
from survneighbors.curves.paths import Paths
from survneighbors.curves.steps import FOREVER
from survneighbors.runtime.arrays import Flags, Indices


def nobody_reaches(forecast: Forecast, paths: Paths, given: Indices) -> Flags:
    """The subjects whose curve is 0 at their time `given`, with no row at risk after it.

    A tail has a rate for everyone who has reached the end of follow-up.
    """
    ended = _final_survival(forecast, paths.until(given)) == 0
    if forecast.tail is not None:
        ended &= given < len(forecast.sample.grid) - 1
    return ended & (forecast.steps_along(paths).last_seen <= given) if ended.any() else ended


def extinctions(forecast: Forecast, paths: Paths) -> Indices:
    """For each subject, when the rows behind its curve first died out while others were to come."""
    times = forecast.sample.extinctions
    first = np.append(times, FOREVER)[
        np.searchsorted(times, paths.start[paths.offsets[:-1]], "right")
    ]
    if not (_final_survival(forecast, paths) == 0).any():
        return first
    return np.minimum(first, forecast.steps_along(paths).extinctions())


def _final_survival(forecast: Forecast, paths: Paths) -> np.ndarray:
    return forecast.at_along(paths, np.array([[len(forecast.sample.grid) - 1]], np.int32))[0][:, 0]


def extinction_warning(time: float) -> str:
    return (
        f"A curve falls to 0 at time {time:g}, or towards it, because all who were at risk had the "
        "event, though other rows only enter later. Pass given= with a time by which enough rows "
        "have entered, for the curves of those who reach it."
    )
