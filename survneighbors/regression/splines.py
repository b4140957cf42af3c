"""A Cox model of a few terms, chosen stepwise among linear splines, steps and products.

Trees approach a smooth effect slowly, a step at a time. Where such terms fit, they need far fewer
rows. Each fold chooses its own, from its own training rows.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import combinations
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from survneighbors.regression.cross_fitting import CrossFitted, Folds
from survneighbors.regression.efron import EfronLikelihood
from survneighbors.regression.partial_likelihood import relative_risk
from survneighbors.regression.stepwise import choose_terms
from survneighbors.runtime.arrays import Floats, Offsets, ratio
from survneighbors.runtime.jit import helper, jit
from survneighbors.runtime.parallel import Workers
from survneighbors.runtime.state import State, stored
from survneighbors.table.outliers import Limits
from survneighbors.table.ranks import Ranks
from survneighbors.table.sample import Sample

MOST_TERMS = 40
_KNOTS = (-1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5)
_NO_KNOT, _STEP = -1e300, -1
_LINEAR_FEATURES, _BENT_FEATURES = 48, 12
_ROWS_FOR_CURVATURE = 10_000
_CHOICES, _NEWTON_STEPS = 3, 6
_LINEAR_PRICE, _BENT_PRICE, _STEP_PRICE = 4.0, 10.0, 14.0
"""What a term must add to twice the log likelihood. More is asked where there are more to try."""


class Columns:
    """A column of ones, then the standardized numbers and flags, then their normal scores."""

    def __init__(self, sample: Sample, ranks: Ranks, limits: Limits) -> None:
        self._ranks, self._rows = ranks, len(sample)
        self._numbers = np.flatnonzero([len(feature.levels) <= 2 for feature in sample.features])
        self._limits = limits
        shifted = (limits.applied(sample.values) - limits.low)[:, self._numbers]
        self._center, self._scale = (
            shifted.mean(axis=0),
            ratio(np.ones(1), shifted.std(axis=0), 0.0),
        )
        self.plain = 1 + np.arange(len(self._numbers))
        self.scores = self.plain.copy()
        """For each of `plain`, the column of its normal scores; for a flag, itself."""
        self.count = 1 + len(self.plain) + len(ranks.positions)
        self.scores[np.isin(self._numbers, ranks.positions)] = np.arange(
            1 + len(self.plain), self.count
        )

    def of(self, values: Floats) -> Floats:
        """As (columns, rows)."""
        values = self._limits.applied(values)
        shifted = (values - self._limits.low)[:, self._numbers]
        shares = self._ranks.of_numbers(values) / self._rows
        columns = np.ones((self.count, len(values)))
        columns[1 : 1 + len(self.plain)] = ((shifted - self._center) * self._scale).T
        columns[1 + len(self.plain) :] = np.interp(shares, *_normal_quantiles()).T
        return columns


@cache
def _normal_quantiles() -> tuple[Floats, Floats]:
    scores = np.linspace(-3, 3, 121)
    return np.array([NormalDist().cdf(score) for score in scores]), scores


class Terms(NamedTuple):
    """Each is max(one column, a knot) × another column, or a step up at the knot."""

    first: Offsets
    knot: Floats
    second: Offsets
    """`_STEP` for a step."""

    def take(self, terms: Offsets) -> "Terms":
        return Terms._make(field[terms] for field in self)

    def matrix(self, columns: Floats) -> Floats:
        first, knot = columns[self.first], self.knot[:, None]
        bent = np.maximum(first, knot) * columns[self.second]
        return np.where(self.second[:, None] == _STEP, first > knot, bent)


class SplineCox(CrossFitted):
    def __init__(self, folds: Folds, columns: Columns, terms: Terms, beta: Floats) -> None:
        """The arrays are (causes, folds, terms). The first term is the intercept."""
        super().__init__(folds)
        self._columns, self._terms, self._beta = columns, terms, beta

    @classmethod
    def restore(cls, folds: Folds, ranks: Ranks, state: State) -> "SplineCox":
        columns, shape = (
            Columns(folds.sample, ranks, Limits.restore(state, folds.sample)),
            (folds.sample.causes, folds.count, MOST_TERMS + 1),
        )
        factors = stored(state, "spline_factors", np.int64, (2, *shape))
        if ((factors < _STEP) | (factors >= columns.count)).any():
            raise ValueError("a spline term has an unknown feature")
        knot, beta = stored(state, "spline_numbers", np.float64, (2, *shape))
        return cls(folds, columns, Terms(factors[0], knot, factors[1]), beta)

    def state(self) -> State:
        first, knot, second = self._terms
        return {
            "spline_factors": np.stack([first, second]),
            "spline_numbers": np.stack([knot, self._beta]),
        }

    def by_fold(self, values: Floats) -> Floats:
        terms = Terms._make(field.reshape(-1, MOST_TERMS + 1) for field in self._terms)
        out = np.zeros((len(terms.knot), len(values)))
        _add_terms(terms, self._beta.reshape(terms.knot.shape), self._columns.of(values), out)
        return out.reshape(*self._beta.shape[:2], len(values)).transpose(0, 2, 1).copy()


def fit_splines(folds: Folds, ranks: Ranks, limits: Limits, workers: Workers) -> SplineCox:
    layout = Columns(folds.sample, ranks, limits)
    columns = layout.of(folds.sample.values[folds.order])
    tasks = [each.training for cause in folds.likelihoods for each in cause]
    order_of = cache(lambda column: np.argsort(columns[column], kind="stable"))
    work = partial(_fit_fold, layout, columns, order_of)
    fits = list(folds.workers(workers).threaded(work, tasks, ""))
    shape = (folds.sample.causes, folds.count, MOST_TERMS + 1)
    terms, beta = (
        Terms(np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape, np.int64)),
        np.zeros(shape),
    )
    for (cause, fold), (chosen, values) in zip(np.ndindex(shape[:2]), fits, strict=True):
        for field, part in zip((*terms, beta), (*chosen, values), strict=True):
            field[cause, fold, 1 : 1 + len(part)] = part
        beta[cause, fold, 0] = -_log_risk(chosen, values, columns).mean()
    return SplineCox(folds, layout, terms, beta)


def _fit_fold(
    layout: Columns,
    columns: Floats,
    order_of: Callable[[int], Offsets],
    likelihood: EfronLikelihood,
) -> tuple[Terms, Floats]:
    """Newton's method, whose first steps choose the terms anew from the quadratic approximation."""
    found = likelihood.at(np.ones(columns.shape[1]))
    terms, prices, ranked = _candidates(layout, columns, likelihood.gradient(found))
    probed = np.flatnonzero(likelihood.weight)
    probed = probed[:: len(probed) // _ROWS_FOR_CURVATURE + 1]
    matrix = terms.matrix(probes := columns[:, probed])
    beta, value = np.zeros(len(prices)), likelihood.value(np.zeros(columns.shape[1]), found)
    for step in range(_NEWTON_STEPS if likelihood.event.any() and len(prices) else 0):
        expected, residual = likelihood.weight * found.expected, likelihood.gradient(found)
        if step < _CHOICES:
            knots = [_best_knot(columns[at], order_of(at), residual, expected) for at in ranked]
            steps = Terms(ranked, np.array(knots), np.full(len(ranked), _STEP))
            terms = Terms._make(map(np.append, terms, steps))
            matrix, beta = np.vstack([matrix, steps.matrix(probes)]), np.pad(beta, (0, len(ranked)))
            prices = np.pad(
                prices, (0, len(ranked)), constant_values=prices[0] + _STEP_PRICE - _LINEAR_PRICE
            )
        shares = ratio(expected[probed], expected[probed].sum(keepdims=True), 0.0)
        centered = (matrix - (matrix @ shares)[:, None]) * np.sqrt(shares * expected.sum())
        curvature = centered @ centered.T
        # A term that few rows have may be missing from the probes, and would then seem certain.
        curvature[np.diag_indices(len(beta))] += len(expected) / len(probed) - 1
        gradient = _sum_terms(terms, residual, columns, np.empty(len(beta)))
        aim = choose_terms(curvature, gradient + curvature @ beta, prices, MOST_TERMS)
        # Dropping a term may lose up to its price. A greater loss means that the step overshot.
        allowed = prices[(aim == 0) & (beta != 0)].sum() / 2 + 1e-6
        for share in (1.0, 0.5, 0.1):
            log_risk = _log_risk(terms, moved := beta + share * (aim - beta), columns)
            trial = likelihood.at(relative_risk(log_risk))
            if (reached := likelihood.value(log_risk, trial)) > value - allowed:
                beta, found, value = moved, trial, reached
                break
        if step + 1 == _CHOICES:
            kept = np.flatnonzero(beta)[:MOST_TERMS]
            terms, matrix, beta, prices = (
                terms.take(kept),
                matrix[kept],
                beta[kept],
                0 * prices[kept],
            )
    kept = np.flatnonzero(beta)
    return terms.take(kept), beta[kept]


def _candidates(
    layout: Columns, columns: Floats, gradient: Floats
) -> tuple[Terms, Floats, Offsets]:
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
    terms = [(column, _NO_KNOT, 0) for column in straight]
    terms += [(column, knot, 0) for column in ranked for knot in _KNOTS]
    terms += [(a, _NO_KNOT, b) for a, b in combinations(layout.scores[bent], 2)]
    first, knot, second = np.array(terms).reshape(-1, 3).T.copy()
    extra = 2 * np.log(max(len(order) / _BENT_FEATURES, 1))
    prices = np.where(np.arange(len(terms)) < len(straight), _LINEAR_PRICE, _BENT_PRICE) + extra
    return Terms(first.astype(np.int64), knot, second.astype(np.int64)), prices, ranked


def _log_risk(terms: Terms, beta: Floats, columns: Floats) -> Floats:
    out = np.zeros((1, columns.shape[1]))
    _add_terms(Terms._make(field[None] for field in terms), beta[None], columns, out)
    return out[0]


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


@helper
def _term(first: float, knot: float, second: float, step: bool) -> float:
    above = first > knot
    return 1.0 * above if step else (first if above else knot) * second


@jit
def _add_terms(terms: Terms, beta: Floats, columns: Floats, out: Floats) -> None:
    for model in range(len(beta)):
        for term in range(beta.shape[1]):
            first, second = columns[terms.first[model, term]], columns[terms.second[model, term]]
            knot, step = terms.knot[model, term], terms.second[model, term] == _STEP
            factor, sums = beta[model, term], out[model]
            for row in range(len(first) if factor else 0):
                sums[row] += factor * _term(first[row], knot, second[row], step)


@jit
def _sum_terms(terms: Terms, weights: Floats, columns: Floats, out: Floats) -> Floats:
    for term in range(len(out)):
        first, second = columns[terms.first[term]], columns[terms.second[term]]
        knot, step, total = terms.knot[term], terms.second[term] == _STEP, 0.0
        for row in range(len(first)):
            total += weights[row] * _term(first[row], knot, second[row], step)
        out[term] = total
    return out
