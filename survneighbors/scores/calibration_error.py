"""ICI, E50 and E90: the mean, median and 90th percentile of |predicted − observed risk|."""

from statistics import NormalDist

import numpy as np

from survneighbors.runtime.arrays import Floats, quantiles
from survneighbors.runtime.randomness import Purpose, uniforms
from survneighbors.scores.predictions import Predictions
from survneighbors.scores.recalibration import Recalibration

_POINTS, _DRAWS = 101, 600
_PERCENTILES = np.array([50, 90])
"""Among 101 sorted points, a percentile is also the position of its point."""
_SHARES = _PERCENTILES / 100


def calibration_errors(found: Predictions, curve: Recalibration, level: float) -> Floats:
    """(3, 3): for each measure, the estimate and its interval.

    A distance is biased upward, and cannot fall below 0. So the interval is found by simulation.
    The gaps are scaled up and down, noise is added, and each scale is kept that fits the estimate.
    """
    weight, gaps = found.rows.weight, curve.observed() - found.risk
    sizes = np.abs(gaps)
    estimates = np.append(np.average(sizes, weights=weight), quantiles(sizes, weight, _SHARES))
    order = np.argsort(found.risk)
    points = order[
        np.searchsorted(
            np.cumsum(weight[order]), (np.arange(_POINTS) + 0.5) / _POINTS * weight.sum()
        )
    ]
    chances = uniforms(0, Purpose.SAMPLING, (len(curve.parameters) + 1, _DRAWS))
    *normal, other = np.vectorize(NormalDist().inv_cdf)(chances.clip(1e-9))
    strengths, axes = np.linalg.eigh(curve.covariance)
    probed = curve._replace(terms=curve.terms[points])
    noise = (
        probed.observed((probed.terms @ (axes * np.sqrt(strengths.clip(0))) @ normal).T)
        - probed.observed()
    )

    def measures(differences: Floats) -> Floats:
        ordered = np.sort(np.abs(differences), axis=1)
        return np.vstack([ordered.mean(axis=1), ordered[:, _PERCENTILES].T])

    at_points, typical_noise = measures(gaps[None, points])[:, 0], measures(noise).mean(axis=1)
    reach = min(4 * typical_noise[0] / max(at_points[0], 1e-12), 1e6) + 0.2
    scales = np.linspace(max(1 - reach, 0), 1 + reach, 33)
    # Other rows would also have other risks.
    chance = _sampling_error(found, sizes)[:, None] * other
    ends = np.array(
        [
            np.quantile(
                measures(scale * gaps[points] + noise) + scale * chance,
                [(1 + level) / 2, (1 - level) / 2],
                axis=1,
            )
            for scale in scales
        ]
    )
    ends = np.maximum.accumulate(ends)
    low, high = (
        estimates * [np.interp(at_points[at], ends[:, side, at], scales) for at in range(3)]
        for side in (0, 1)
    )
    low, high = np.minimum(low, estimates), np.maximum(high, estimates)
    # E50 cannot exceed E90, so the intervals are widened until their limits do not either.
    low[1], high[2] = low[1:].min(), high[1:].max()
    return np.column_stack([estimates, low, high])


def _sampling_error(found: Predictions, sizes: Floats) -> Floats:
    weight = found.rows.weight
    shares = weight / weight.sum()
    spread = found.std_error(shares * (sizes - shares @ sizes))
    step = np.sqrt(_SHARES * (1 - _SHARES)) * found.std_error(shares)
    above, below = (
        quantiles(sizes, weight, (_SHARES + sign * step).clip(0, 1)) for sign in (1, -1)
    )
    return np.append(spread, (above - below) / 2)
