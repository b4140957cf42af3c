"""How curves respond to their hazards, and log-log intervals.

A change δh_k(s) in the hazard of cause k at a time s ≤ t changes −log S(t) by Q = Σ q δh_k, and the
incidence F(t) of one cause by P − F(t) Q, with P = Σ p δh_k. Neither p nor q depends on t, so
their sums can be carried from one time to the next.
"""

import math
from statistics import NormalDist

import numpy as np

from survneighbors.errors import fraction
from survneighbors.runtime.arrays import Floats, ratio

MOST_ERROR = 0.5
"""No chance can vary more than this, whatever the delta method makes of a wild parameter."""


def sensitivities(
    before: Floats, incidence: Floats, hazards: Floats, cause: int, remaining: Floats | None
) -> tuple[Floats, Floats]:
    """p as (causes, …) and q, from S(s−), the cause's F(s) and all causes' hazards at each jump.

    A product limit passes the share `remaining` after each jump. Else S falls by exp(−h).
    """
    total = hazards.sum(axis=0)
    own = (np.arange(len(hazards)) == cause).reshape(-1, *[1] * total.ndim)
    if remaining is not None:
        q = ratio(np.ones(1), remaining, 0.0)
        return before * own + incidence * q, q
    # The cause takes h_j φ(h) of S(s−), with φ(h) = (1 − exp(−h)) / h.
    phi = ratio(-np.expm1(-total), total, 1.0)
    slope = ratio(hazards[cause], total, 0.0) * (np.exp(-total) - phi)
    return before * (own * phi + slope) + incidence, np.ones_like(total)


def normal_margin(level: float) -> float:
    """The standard errors on each side of a two-sided interval."""
    return NormalDist().inv_cdf((1 + fraction("level", level)) / 2)


def log_log_slope(chance: Floats) -> Floats:
    """How far a chance moves with the logarithm of its cumulative hazard: S |log S|."""
    return -chance * np.log(np.where(chance > 0, chance, 1.0))


def log_log_interval(survival: Floats, std_error: Floats, level: float) -> tuple[Floats, Floats]:
    """S^exp(±z se / (S |log S|)). Where S is 0 or 1, both ends are S."""
    with np.errstate(all="ignore"):
        stretch = np.exp(normal_margin(level) * std_error / log_log_slope(survival))
        low, high = survival**stretch, survival ** (1 / stretch)
    inside = (survival > 0) & (survival < 1)
    return np.where(inside, low, survival), np.where(inside, high, survival)


def two_sided_p_values(estimate: Floats, std_error: Floats) -> Floats:
    """NaN where the error is 0."""
    z = ratio(np.abs(estimate), std_error, np.nan)
    return np.array([math.erfc(each / math.sqrt(2)) for each in z], np.float64)
