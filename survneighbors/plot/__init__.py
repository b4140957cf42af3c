"""Plots, on matplotlib (the extra `plot`). Each takes an optional `ax` and returns it."""

from survneighbors.plot.cox import coefficients, residuals
from survneighbors.plot.decisions import calibration_curve, net_benefit
from survneighbors.plot.features import effects, explain
from survneighbors.plot.follow_up import neighbors
from survneighbors.plot.scores import auc, brier, calibration, comparison, importance, selection
from survneighbors.plot.subjects import curves, incidences

__all__ = [
    "auc",
    "brier",
    "calibration",
    "calibration_curve",
    "coefficients",
    "comparison",
    "curves",
    "effects",
    "explain",
    "importance",
    "incidences",
    "neighbors",
    "net_benefit",
    "residuals",
    "selection",
]
