"""Observed risk as a smooth function of predicted risk, from a second model on the predictions.

That is a regression of the outcome at t on log(−log(1 − risk)), with censoring weights and the same
link. Unlike a Cox model, it assumes nothing of the hazards before t.
"""

from typing import NamedTuple

import numpy as np

from survneighbors.errors import counted, warn
from survneighbors.regression.cluster_variance import cluster_covariance
from survneighbors.regression.natural_splines import natural_spline
from survneighbors.regression.newton import (
    ROUND_OFF_GAIN,
    RUNAWAY_STEP,
    Expansion,
    inverse_information,
    maximize,
    newton_step,
)
from survneighbors.regression.partial_likelihood import relative_risk
from survneighbors.runtime.arrays import Floats, quantiles
from survneighbors.scores.estimate import Incomputable
from survneighbors.scores.hazard_calibration import fit_hazards
from survneighbors.scores.predictions import Predictions

CALIBRATIONS = ("ipcw", "cox")
_KNOTS = (0.1, 0.5, 0.9)
_CONSTANT = "the risks do not vary between 0 and 1"
_SEPARATED = "the risks separate the events from the other rows"


def log_log(found: Predictions) -> Floats:
    inside = (found.risk > 0) & (found.risk < 1)
    if len(np.unique(found.risk[inside])) < 2:
        raise Incomputable(_CONSTANT)
    if not inside.all():
        warn(
            f"The risk is exactly 0 or 1 in {counted(int((~inside).sum()), 'row')}. For the "
            "calibration curve and its slope, those count as the nearest other risk."
        )
    return np.log(-np.log1p(-found.risk.clip(found.risk[inside].min(), found.risk[inside].max())))


def within_folds(found: Predictions, x: Floats) -> Floats:
    """Less the mean of each row's fold."""
    if found.fold is None:
        return x
    centered = x.copy()
    for rows in found.folds:
        centered[rows] -= np.average(x[rows], weights=found.rows.weight[rows])
    if np.ptp(centered) < 1e-9:
        raise Incomputable(_CONSTANT)
    return centered


def spline_terms(x: Floats, weight: Floats) -> Floats:
    """A restricted cubic spline with three knots, as (rows, 2); a line if the knots coincide."""
    knots = quantiles(x, weight, np.array(_KNOTS))
    return natural_spline(x, knots) if np.diff(knots).all() else x[:, None]


class Recalibration(NamedTuple):
    terms: Floats
    """(rows, parameters), beginning with a column of ones for the log of the baseline at t."""
    parameters: Floats
    covariance: Floats

    def observed(self, shifts: Floats | float = 0.0) -> Floats:
        return -np.expm1(-relative_risk(self.terms @ self.parameters + shifts))


def recalibrate(found: Predictions, x: Floats, calibration: str) -> Recalibration:
    if np.count_nonzero(found.status.event) <= x.shape[1]:
        raise Incomputable("there are too few events by then")
    x = x - x.mean(axis=0)
    parameters, influence, step = (fit_hazards if calibration == "cox" else _fit_outcomes)(found, x)
    if not np.abs(step).max() < RUNAWAY_STEP:
        raise Incomputable(_SEPARATED)
    covariance = cluster_covariance(found.rows, influence.T)
    return Recalibration(np.column_stack([np.ones(len(x)), x]), parameters, covariance)


def _fit_outcomes(found: Predictions, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The maximum of Σ case × log(1 − exp(−H)) − control × H, with log H = a + x·β.

    It returns a and β, each row's influence on them, and the next step in each row's log H.
    """
    controls, cases = found.status
    if not controls.any():
        raise Incomputable("every row has had the event by then")
    x = np.column_stack([np.ones(len(x)), x])

    def by_row(parameters: Floats) -> Floats:
        """Each row's log likelihood, its slope by log H, and its curvature."""
        hazard = relative_risk(x @ parameters)
        per_risk = hazard / (risk := -np.expm1(-hazard))
        gain, loss = cases * per_risk * np.exp(-hazard), controls * hazard
        return np.array([cases * np.log(risk) - loss, gain - loss, gain * (per_risk - 1) + loss])

    def expand(parameters: Floats) -> Expansion:
        value, slope, curvature = by_row(parameters)
        return Expansion(value.sum(), slope @ x, (x.T * curvature) @ x)

    start = np.pad([np.log(np.log1p(cases.sum() / controls.sum()))], (0, x.shape[1] - 1))
    best = expand(parameters := maximize(expand, start, ROUND_OFF_GAIN * cases.sum()))
    if np.linalg.cond(best.information) > 1e14:
        raise Incomputable(_SEPARATED)
    scores = by_row(parameters)[1][:, None] * x
    scores += np.column_stack([found.with_censoring(each) for each in scores.T])
    return parameters, scores @ inverse_information(best), x @ newton_step(parameters, best)
