"""Stepwise selection on a quadratic log likelihood, b·β − β·Hβ / 2."""

import numpy as np

from survneighbors.runtime.arrays import Floats

RIDGE = 1.0
"""It keeps a term that separates the events from running off to infinity."""


def choose_terms(curvature: Floats, target: Floats, prices: Floats, most: int) -> Floats:
    """The best β in which each term adds at least its price to twice the log likelihood.

    Sweeping a term in or out leaves every other term's gain ready to be read.
    """
    size, chosen = len(target), np.zeros(len(target), bool)
    swept = np.column_stack([curvature + RIDGE * np.eye(size), target])
    for _ in range(4 * most if size else 0):
        gains = swept[:, -1] ** 2 / np.abs(np.diag(swept))
        profits = np.where(chosen, prices - gains, (gains - prices) * (chosen.sum() < most))
        # A term that no longer pays leaves before another comes.
        leaving = np.where(chosen, profits, 0)
        term = int(np.argmax(leaving if leaving.max() > 1e-9 else profits))
        if profits[term] <= 1e-9:
            break
        pivot, column = swept[term, term], swept[:, term].copy()
        row = swept[term] / pivot
        swept -= np.outer(column, row)
        swept[term], swept[:, term] = row, -column / pivot
        swept[term, term], chosen[term] = 1 / pivot, not chosen[term]
    return swept[:, -1] * chosen
