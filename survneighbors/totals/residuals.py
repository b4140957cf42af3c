"""The error of a total of predicted risks, from the training rows' residuals.

Suppose that the true hazard is the model's times exp(αₖ + γ·z), in the k-th interval of time and
for the terms z. One Newton step on the training rows' observed and expected events estimates α and
γ, and so how far the total is off. The step is a sum over those rows, which gives its sandwich
variance. This holds for any method, since it needs only predictions that have not seen the row.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from survneighbors.regression.cluster_variance import cluster_variance
from survneighbors.runtime.arrays import Floats, ratio
from survneighbors.table.sample import Sample

_RIDGE = 0.5
"""In events. It bounds the step along a term that the training rows hardly have."""
_UNSEEN_EVENTS = 0.5
"""As in Jeffreys' interval. The rows that matter may have no event, and so no sandwich variance."""


class Residuals(NamedTuple):
    rows: Sample
    terms: Floats
    """(rows, terms)"""
    observed: Floats
    expected: Floats
    """(causes, rows, intervals), times the rows' weights."""


class Slopes(NamedTuple):
    """How each total moves with the logarithm of a cause's hazard."""

    by_interval: Floats
    """(causes, intervals, totals)"""
    by_term: Floats
    """(causes, terms, totals)"""


def shift_and_variance(found: Residuals, slopes: Slopes) -> tuple[Floats, Floats]:
    """For each total."""
    rows, z = found.rows, found.terms
    influence = np.zeros((len(rows), slopes.by_interval.shape[2]))
    shift, variance = np.zeros((2, influence.shape[1]))
    for observed, expected, by_interval, by_term in zip(
        found.observed, found.expected, *slopes, strict=True
    ):
        if not len(held := np.flatnonzero(expected.any(axis=0))):
            continue
        # An interval in which the model expects nothing has no rate of its own to correct.
        starts = np.append(0, held[1:])
        residual, expected = (
            np.add.reduceat(each, starts, 1) for each in (observed - expected, expected)
        )
        by_interval, totals = np.add.reduceat(by_interval, starts), expected.sum(axis=0)
        means = expected.T @ z / totals[:, None]
        information = z.T * expected.sum(axis=1) @ z - means.T * totals @ means
        per_event = totals.sum() / max((rows.copies * observed.any(axis=1)).sum(), 1)
        gamma = np.linalg.solve(
            information + _RIDGE * per_event * np.eye(z.shape[1]), by_term - means.T @ by_interval
        )
        of_interval, of_row = by_interval / totals[:, None] - means @ gamma, z @ gamma
        influence += residual @ of_interval + residual.sum(axis=1, keepdims=True) * of_row
        typical = per_event * _typical_effect(expected, of_interval, of_row)
        shift += _UNSEEN_EVENTS * typical
        variance += _UNSEEN_EVENTS * typical**2
    variance += [cluster_variance(rows, of_total) for of_total in influence.T]
    return shift + influence.sum(axis=0), variance


def _typical_effect(expected: Floats, of_interval: Floats, of_row: Floats) -> Floats:
    """That of an event on each total, with each event counted by its part of the variance."""
    # An event's effect is the sum of the two, whose powers expand by the binomial theorem.
    by_row = [expected @ of_interval**power for power in range(4)]
    squares, cubes = (
        np.sum([comb(top, at) * by_row[at] * of_row ** (top - at) for at in range(top + 1)], (0, 1))
        for top in (2, 3)
    )
    return ratio(cubes, squares, 0.0)
