"""Choosing a fold's spline terms, and their coefficients, from its own training rows."""

from collections.abc import Callable
from functools import cache, partial
from itertools import combinations

import numpy as np

from survneighbors.regression.cross_fitting import Folds
from survneighbors.regression.newton import NEGLIGIBLE_GAIN, Expansion, maximize
from survneighbors.regression.partial_likelihood import (
    Expectation,
    PartialLikelihood,
    relative_risk,
)
from survneighbors.risks.splines import (
    MOST_TERMS,
    NO_KNOT,
    STEP,
    SplineColumns,
    SplineCox,
    SplineTerms,
)
from survneighbors.risks.stepwise import RIDGE, choose_terms
from survneighbors.runtime.arrays import Floats, Offsets, ratio
from survneighbors.runtime.jit import jit
from survneighbors.runtime.parallel import Workers
from survneighbors.table.outliers import Limits
from survneighbors.table.ranks import Ranks

_KNOTS = (-1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5)
_LINEAR_FEATURES, _BENT_FEATURES = 48, 12
_ROWS_FOR_CURVATURE = 10_000
_CHOICES, _FINAL_STEPS = 3, 3
_LINEAR_PRICE, _BENT_PRICE, _STEP_PRICE = 4.0, 10.0, 14.0
"""What a term must add to twice the log likelihood. More is asked where there are more to try."""


def fit_splines(folds: Folds, ranks: Ranks, limits: Limits, workers: Workers) -> SplineCox:
    layout = SplineColumns(folds.sample, ranks, limits)
    columns = layout.of(folds.sample.values[folds.order])
    tasks = [each.training for cause in folds.likelihoods for each in cause]
    order_of = cache(lambda column: np.argsort(columns[column], kind="stable"))
    work = partial(_fit_fold, layout, columns, order_of)
    fits = list(folds.workers(workers).threaded(work, tasks, ""))
    shape = (folds.outline.causes, folds.count, MOST_TERMS + 1)
    terms = SplineTerms(np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape, np.int64))
    beta = np.zeros(shape)
    for (cause, fold), (chosen, values) in zip(np.ndindex(shape[:2]), fits, strict=True):
        for field, part in zip((*terms, beta), (*chosen, values), strict=True):
            field[cause, fold, 1 : 1 + len(part)] = part
        beta[cause, fold, 0] = -chosen.log_risk(values, columns).mean()
    return SplineCox(folds, layout, terms, beta)


def _fit_fold(
    layout: SplineColumns,
    columns: Floats,
    order_of: Callable[[int], Offsets],
    likelihood: PartialLikelihood,
) -> tuple[SplineTerms, Floats]:
    search = _Search(layout, columns, likelihood)
    if not likelihood.event.any() or not len(search.beta):
        return search.terms.take(np.empty(0, np.int64)), np.empty(0)
    for _ in range(_CHOICES):
        search.offer_steps(order_of)
        search.choose()
    return search.finished()


class _Search:
    """The terms on offer, with a coefficient of 0 for those that are not chosen."""

    def __init__(
        self, layout: SplineColumns, columns: Floats, likelihood: PartialLikelihood
    ) -> None:
        self._columns, self._likelihood = columns, likelihood
        self._found = likelihood.at(np.ones(columns.shape[1]))
        self._value = likelihood.value(np.zeros(columns.shape[1]), self._found)
        gradient = likelihood.gradient(self._found)
        self.terms, self._prices, self._ranked = _candidates(layout, columns, gradient)
        self.beta = np.zeros(len(self._prices))
        training = np.flatnonzero(likelihood.weight)
        self._probed = training[:: len(training) // _ROWS_FOR_CURVATURE + 1]
        self._probes = columns[:, self._probed]
        self._matrix = self.terms.matrix(self._probes)

    def offer_steps(self, order_of: Callable[[int], Offsets]) -> None:
        """In each ranked column, the step that the present residuals ask for most."""
        ranked, residual = self._ranked, self._likelihood.gradient(self._found)
        knots = [
            _best_knot(self._columns[at], order_of(at), residual, self._found.expected)
            for at in ranked
        ]
        steps = SplineTerms(ranked, np.array(knots), np.full(len(ranked), STEP))
        self.terms = SplineTerms._make(map(np.append, self.terms, steps))
        self._matrix = np.vstack([self._matrix, steps.matrix(self._probes)])
        self.beta = np.pad(self.beta, (0, len(ranked)))
        price = self._prices[0] + _STEP_PRICE - _LINEAR_PRICE
        self._prices = np.append(self._prices, np.full(len(ranked), price))

    def choose(self) -> None:
        """Stepwise, on the quadratic approximation of the likelihood."""
        beta, (gradient, information) = self.beta, self._derivatives(self._found)
        aim = choose_terms(information, gradient + information @ beta, self._prices, MOST_TERMS)
        # Dropping a term may lose up to its price. A greater loss means that the step overshot.
        allowed = self._prices[(aim == 0) & (beta != 0)].sum() / 2 + 1e-6
        for share in (1.0, 0.5, 0.1):
            value, found = self._at(moved := beta + share * (aim - beta))
            if value > self._value - allowed:
                self.beta, self._found, self._value = moved, found, value
                return

    def finished(self) -> tuple[SplineTerms, Floats]:
        """The chosen terms, after a few of Newton's steps on them alone."""
        kept = np.flatnonzero(self.beta)[:MOST_TERMS]
        self.terms, self._matrix = self.terms.take(kept), self._matrix[kept]

        def expand(beta: Floats) -> Expansion:
            value, found = self._at(beta)
            gradient, information = self._derivatives(found)
            return Expansion(
                value - RIDGE / 2 * float(beta @ beta),
                gradient - RIDGE * beta,
                information + RIDGE * np.eye(len(beta)),
            )

        return self.terms, maximize(
            expand, self.beta[kept], NEGLIGIBLE_GAIN, most_steps=_FINAL_STEPS
        )

    def _at(self, beta: Floats) -> tuple[float, Expectation]:
        log_risk = self.terms.log_risk(beta, self._columns)
        found = self._likelihood.at(relative_risk(log_risk))
        return self._likelihood.value(log_risk, found), found

    def _derivatives(self, found: Expectation) -> tuple[Floats, Floats]:
        """The gradient; and the information, as the terms' covariance among some of the rows."""
        expected = found.expected[self._probed]
        shares = ratio(expected, expected.sum(keepdims=True), 0.0)
        centered = self._matrix - (self._matrix @ shares)[:, None]
        centered *= np.sqrt(shares * found.expected.sum())
        # A term that few rows have may be missing from the probes, and would then seem certain.
        unseen = (len(found.expected) / len(expected) - 1) * np.eye(len(centered))
        gradient = self.terms.sums(self._likelihood.gradient(found), self._columns)
        return gradient, centered @ centered.T + unseen


def _candidates(
    layout: SplineColumns, columns: Floats, gradient: Floats
) -> tuple[SplineTerms, Floats, Offsets]:
    """Of many features, those with the strongest straight or bent effect on their own.

    After the terms and their prices come the columns in which a step may be looked for.
    """
    scores = columns[layout.scores]
    strength = (scores @ gradient) ** 2 + (scores**2 @ gradient) ** 2 / 2
    order = np.argsort(-strength, kind="stable")
    bent = np.sort(order[:_BENT_FEATURES])
    straight = np.union1d(
        layout.plain[order[:_LINEAR_FEATURES]], layout.scores[order[:_LINEAR_FEATURES]]
    )
    ranked = layout.scores[bent][layout.scores[bent] != layout.plain[bent]]
    terms = [(column, NO_KNOT, 0) for column in straight]
    terms += [(column, knot, 0) for column in ranked for knot in _KNOTS]
    terms += [(a, NO_KNOT, b) for a, b in combinations(layout.scores[bent], 2)]
    first, knot, second = np.array(terms).reshape(-1, 3).T.copy()
    extra = 2 * np.log(max(len(order) / _BENT_FEATURES, 1))
    prices = np.where(np.arange(len(terms)) < len(straight), _LINEAR_PRICE, _BENT_PRICE) + extra
    return SplineTerms(first.astype(np.int64), knot, second.astype(np.int64)), prices, ranked


@jit
def _best_knot(values: Floats, order: Offsets, gradient: Floats, expected: Floats) -> float:
    """Where a step has the largest score statistic."""
    best, knot, score, below, total = 0.0, 0.0, 0.0, 0.0, 0.0
    for events in expected:
        total += events
    for at in range(len(order) - 1):
        row = order[at]
        score, below = score + gradient[row], below + expected[row]
        # The added events keep a step away from the few rows at either end.
        statistic = score * score / (below * (total - below) / total + 3)
        if statistic > best * (1 + 1e-10) and values[order[at + 1]] > values[row]:
            best, knot = statistic, (values[row] + values[order[at + 1]]) / 2
    return knot
