"""The interval of a total, from its center and its variance."""

import numpy as np

from survneighbors.curves.uncertainty import normal_margin
from survneighbors.runtime.arrays import Floats, ratio
from survneighbors.totals.fit_error import FitError


def interval_center(expected: Floats, error: FitError, most: float) -> Floats:
    """A shift may not take it to an end of the scale, where an interval has no width."""
    smooth = expected + error.smoothing
    below, above = np.maximum(expected, smooth), most - np.minimum(expected, smooth)
    return np.clip(smooth + error.shift, below / 10, most - above / 10)


def total_interval(center: Floats, variance: Floats, most: float, level: float) -> Floats:
    """On the arcsine scale, where the variance of a count does not change with its mean."""
    share = (center / (most or 1.0)).clip(0, 1)
    error = ratio(np.sqrt(variance), 2 * most * np.sqrt(share * (1 - share)), 0.0)
    angles = np.arcsin(np.sqrt(share)) + normal_margin(level) * error * np.array([[-1], [1]])
    return most * np.sin(angles.clip(0, np.pi / 2)) ** 2


def with_continuity(limits: Floats, steps: Floats, losses: Floats, most: float) -> Floats:
    """A total moves in `steps`, one for each event, so each limit goes out by half a typical one.

    Where all steps are the same, the limits are totals that can occur.
    """
    if not np.ptp(steps):
        return np.round(limits / steps[0]) * steps[0]
    typical = ratio(steps @ losses, losses.sum(axis=0), 0.0)
    return (limits + np.array([[-0.5], [0.5]]) * typical).clip(0, most)
