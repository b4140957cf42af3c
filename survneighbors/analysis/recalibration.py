"""Observed risk as a smooth function of predicted risk, from a second model on the predictions.

That is a regression of the outcome at t on log(−log(1 − risk)), with censoring weights and the same
link. Unlike a Cox model, it assumes nothing of the hazards before t.
"""

from typing import NamedTuple

import numpy as np

from survneighbors.analysis.discrimination import Incomputable
from survneighbors.analysis.hazard_calibration import fit_hazards
from survneighbors.analysis.predictions import Predictions
from survneighbors.errors import counted, warn
from survneighbors.regression.partial_likelihood import relative_risk
from survneighbors.runtime.arrays import Floats, quantiles

CALIBRATIONS = ("ipcw", "cox")
_KNOTS = (0.1, 0.5, 0.9)


def log_log(found: Predictions) -> Floats:
    inside = (found.risk > 0) & (found.risk < 1)
    if len(np.unique(found.risk[inside])) < 2:
        raise Incomputable("the risks do not vary between 0 and 1")
    if not inside.all():
        warn(
            f"The risk is exactly 0 or 1 in {counted(int((~inside).sum()), 'row')}. For the "
            "calibration curve and its slope, those count as the nearest other risk."
        )
    return np.log(-np.log1p(-found.risk.clip(found.risk[inside].min(), found.risk[inside].max())))


def spline_terms(x: Floats, weight: Floats) -> Floats:
    """A restricted cubic spline with three knots, as (rows, 2); a line if the knots coincide."""
    a, b, c = quantiles(x, weight, np.array(_KNOTS))
    if not a < b < c:
        return x[:, None]
    first, middle, last = (np.maximum(x - knot, 0) ** 3 for knot in (a, b, c))
    bend = first - (middle * (c - a) - last * (b - a)) / (c - b)
    return np.column_stack([x, bend / (c - a) ** 2])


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
    parameters, influence = (fit_hazards if calibration == "cox" else _fit_outcomes)(found, x)
    parts = np.array([found.by_cluster(each) for each in influence.T])
    return Recalibration(np.column_stack([np.ones(len(x)), x]), parameters, parts @ parts.T)


def _fit_outcomes(found: Predictions, x: Floats) -> tuple[Floats, Floats]:
    """The maximum of Σ case × log(1 − exp(−H)) − control × H, with log H = a + x·β.

    It returns a and β, and each row's influence on them.
    """
    controls, cases = found.status
    if not controls.any():
        raise Incomputable("every row has had the event by then")
    x = np.column_stack([np.ones(len(x)), x])
    parameters = np.zeros(x.shape[1])
    parameters[0] = np.log(np.log1p(cases.sum() / controls.sum()))
    for _ in range(60):
        hazard = relative_risk(x @ parameters)
        per_risk = hazard / -np.expm1(-hazard)
        gain = cases * per_risk * np.exp(-hazard)
        scores = (gain - controls * hazard)[:, None] * x
        information = (x.T * (gain * (per_risk - 1) + controls * hazard)) @ x
        inverse = np.linalg.pinv(information, hermitian=True)
        step = inverse @ scores.sum(axis=0)
        if np.abs(step).max() < 1e-10:
            break
        parameters = parameters + step / max(np.quantile(np.abs(x @ step), 0.9), 1)
    if np.abs(step).max() >= 1e-10 or np.linalg.cond(information) > 1e14:
        raise Incomputable("the risks separate the events from the other rows")
    through_censoring = np.column_stack([found.with_censoring(each) for each in scores.T])
    return parameters, (scores + through_censoring) @ inverse
