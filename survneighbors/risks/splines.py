"""A Cox model of a few terms, chosen stepwise among linear splines, steps and products.

Trees approach a smooth effect slowly, a step at a time. Where such terms fit, they need far fewer
rows. `spline_search` chooses them.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from survneighbors.regression.cross_fitting import CrossFitted, Folds
from survneighbors.risks.scaling import Scaling
from survneighbors.runtime.arrays import Floats, Offsets
from survneighbors.runtime.jit import helper, jit
from survneighbors.runtime.state import State, stored
from survneighbors.table.outliers import Limits
from survneighbors.table.ranks import Ranks
from survneighbors.table.sample import Outline

MOST_TERMS = 40
_NORMAL_SCORES, _FARTHEST_SCORE = 121, 3
NO_KNOT, STEP = -1e300, -1


class SplineColumns:
    """A column of ones, then the standardized numbers and flags, then their normal scores."""

    def __init__(
        self, sample: Outline, ranks: Ranks, limits: Limits, state: State | None = None
    ) -> None:
        self._ranks, self._rows = ranks, len(sample)
        self._numbers = np.flatnonzero([len(feature.levels) <= 2 for feature in sample.features])
        self._limits = limits
        known = Scaling.stored_in(state or {}, "spline_scaling", len(self._numbers))
        self.scaling = known or Scaling.learn(
            (limits.applied(sample.require_rows().values) - limits.low)[:, self._numbers]
        )
        if state is None:
            self.normal_scores = np.linspace(-_FARTHEST_SCORE, _FARTHEST_SCORE, _NORMAL_SCORES)
        else:
            self.normal_scores = stored(
                state, "normal_scores", np.float64, (len(state["normal_scores"]),)
            )
        self._normal_shares = normal_shares(self.normal_scores)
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
        columns[1 : 1 + len(self.plain)] = self.scaling.applied(shifted).T
        columns[1 + len(self.plain) :] = np.interp(
            shares, self._normal_shares, self.normal_scores
        ).T
        return columns


def normal_shares(scores: Floats) -> Floats:
    """The shares of the rows that lie below these normal scores."""
    return np.array([NormalDist().cdf(score) for score in scores])


class SplineTerms(NamedTuple):
    """Each is max(one column, a knot) × another column, or a step up at the knot."""

    first: Offsets
    knot: Floats
    second: Offsets
    """`STEP` for a step."""

    def take(self, terms: Offsets) -> "SplineTerms":
        return SplineTerms._make(field[terms] for field in self)

    def matrix(self, columns: Floats) -> Floats:
        first, knot = columns[self.first], self.knot[:, None]
        bent = np.maximum(first, knot) * columns[self.second]
        return np.where(self.second[:, None] == STEP, first > knot, bent)

    def log_risk(self, beta: Floats, columns: Floats) -> Floats:
        out = np.zeros((1, columns.shape[1]))
        _add_terms(SplineTerms._make(field[None] for field in self), beta[None], columns, out)
        return out[0]

    def sums(self, weights: Floats, columns: Floats) -> Floats:
        return _sum_terms(self, weights, columns, np.empty(len(self.knot)))


class SplineCox(CrossFitted):
    def __init__(
        self, folds: Folds, columns: SplineColumns, terms: SplineTerms, beta: Floats
    ) -> None:
        """The arrays are (causes, folds, terms). The first term is the intercept."""
        super().__init__(folds)
        self._columns, self._terms, self._beta = columns, terms, beta

    @classmethod
    def restore(cls, folds: Folds, ranks: Ranks, state: State) -> "SplineCox":
        columns = SplineColumns(folds.outline, ranks, Limits.restore(state, folds.outline), state)
        shape = folds.outline.causes, folds.count, state["spline_factors"].shape[-1]
        factors = stored(state, "spline_factors", np.int64, (2, *shape))
        if ((factors < STEP) | (factors >= columns.count)).any():
            raise ValueError("a spline term has an unknown feature")
        knot, beta = stored(state, "spline_numbers", np.float64, (2, *shape))
        return cls(folds, columns, SplineTerms(factors[0], knot, factors[1]), beta)

    def state(self) -> State:
        first, knot, second = self._terms
        return {
            "spline_scaling": np.array(self._columns.scaling),
            "normal_scores": self._columns.normal_scores,
            "spline_factors": np.stack([first, second]),
            "spline_numbers": np.stack([knot, self._beta]),
        }

    def by_fold(self, values: Floats) -> Floats:
        terms = SplineTerms._make(field.reshape(-1, field.shape[-1]) for field in self._terms)
        out = np.zeros((len(terms.knot), len(values)))
        _add_terms(terms, self._beta.reshape(terms.knot.shape), self._columns.of(values), out)
        return out.reshape(*self._beta.shape[:2], len(values)).transpose(0, 2, 1).copy()


@helper
def _term(first: float, knot: float, second: float, step: bool) -> float:
    above = first > knot
    return 1.0 * above if step else (first if above else knot) * second


@jit
def _add_terms(terms: SplineTerms, beta: Floats, columns: Floats, out: Floats) -> None:
    for model in range(len(beta)):
        for term in range(beta.shape[1]):
            first, second = columns[terms.first[model, term]], columns[terms.second[model, term]]
            knot, step = terms.knot[model, term], terms.second[model, term] == STEP
            factor, sums = beta[model, term], out[model]
            for row in range(len(first) if factor else 0):
                sums[row] += factor * _term(first[row], knot, second[row], step)


@jit
def _sum_terms(terms: SplineTerms, weights: Floats, columns: Floats, out: Floats) -> Floats:
    for term in range(len(out)):
        first, second = columns[terms.first[term]], columns[terms.second[term]]
        knot, step, total = terms.knot[term], terms.second[term] == STEP, 0.0
        for row in range(len(first)):
            total += weights[row] * _term(first[row], knot, second[row], step)
        out[term] = total
    return out
