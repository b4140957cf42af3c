"""Plots, on matplotlib (the extra `plot`). Each takes an optional `ax` and returns it."""

from survneighbors.plot.scores import brier, calibration, comparison, importance, selection
from survneighbors.plot.subjects import curves, incidences, neighbors

__all__ = [
    "brier",
    "calibration",
    "comparison",
    "curves",
    "importance",
    "incidences",
    "neighbors",
    "selection",
]
