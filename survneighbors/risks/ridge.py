"""A ridge Cox model whose penalty is chosen by cross-validation, for any number of columns."""

from functools import partial

import numpy as np

from survneighbors.regression.cross_fitting import CrossFitted, Folds, HeldOutLikelihood
from survneighbors.regression.newton import NEGLIGIBLE_GAIN, Expansion, QuasiNewton, maximize
from survneighbors.regression.partial_likelihood import relative_risk
from survneighbors.regression.terms import principal_axes
from survneighbors.risks.scaling import Scaling
from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.parallel import Workers
from survneighbors.runtime.products import row_products
from survneighbors.runtime.state import State, stored
from survneighbors.table.outliers import Limits
from survneighbors.table.ranks import Ranks
from survneighbors.table.sample import Outline

_MOST_AXES = 1500
"""Finding the axes costs the cube of this. Beyond it the solver does without them."""
_PENALTY_STEP, _LEAST_PENALTY = 3.0, 0.25
"""The terms are standardized, so a penalty is worth about as many events that show no effect."""
_LEVEL_HEIGHT = 2**0.5
"""Two levels then lie as far apart as the values of a balanced, standardized flag."""


class Design:
    """Numbers and their ranks, standardized; and a coefficient for each level of a category.

    Levels are looked up, never spread into columns, and the penalty shrinks a rare one most.
    """

    def __init__(
        self, sample: Outline, ranks: Ranks, limits: Limits, state: State | None = None
    ) -> None:
        self.ranks, self.limits = ranks, limits
        counts = np.array([len(feature.levels) for feature in sample.features])
        self._numbers, self._categories = np.flatnonzero(counts <= 2), np.flatnonzero(counts > 2)
        self._first_level = np.cumsum(counts[self._categories]) - counts[self._categories]
        self.levels = int(counts[self._categories].sum())
        numbers = len(self._numbers) + len(ranks.positions)
        known = Scaling.stored_in(state or {}, "ridge_scaling", numbers)
        self.scaling = known or Scaling.learn(self._raw(sample.require_rows().values))
        self.size = numbers + self.levels

    def _raw(self, values: Floats) -> Floats:
        seen = self.limits.applied(values)
        return np.hstack([(seen - self.limits.low)[:, self._numbers], self.ranks.of_numbers(seen)])

    def numbers(self, values: Floats) -> Floats:
        return self.scaling.applied(self._raw(values))

    def codes(self, values: Floats) -> np.ndarray:
        """As (categories, rows)."""
        return np.ascontiguousarray(
            (values[:, self._categories].astype(np.intp) + self._first_level).T
        )


class RidgeCox(CrossFitted):
    def __init__(self, folds: Folds, design: Design, coefficients: Floats) -> None:
        """`coefficients` is (terms and then an intercept, causes, folds)."""
        super().__init__(folds)
        self.design, self.coefficients = design, coefficients

    @classmethod
    def restore(cls, folds: Folds, ranks: Ranks, state: State) -> "RidgeCox":
        design = Design(folds.outline, ranks, Limits.restore(state, folds.outline), state)
        shape = (design.size + 1, folds.outline.causes, folds.count)
        return cls(folds, design, stored(state, "ridge", np.float64, shape))

    def state(self) -> State:
        limits, scaling = np.array(self.design.limits), np.array(self.design.scaling)
        own: State = {"ridge": self.coefficients, "limits": limits, "ridge_scaling": scaling}
        return own | self.design.ranks.state()

    def by_fold(self, values: Floats) -> Floats:
        x = self.design.numbers(values)
        beta = self.coefficients.reshape(len(self.coefficients), -1)
        log_risk = row_products(x, beta[: x.shape[1]]) + beta[-1]
        for codes in self.design.codes(values):
            log_risk += beta[x.shape[1] + codes]
        return log_risk.reshape(len(x), *self.coefficients.shape[1:]).transpose(1, 0, 2).copy()


class _Problem:
    """The design along its principal axes, where the curvature is nearly diagonal.

    With more columns than rows, that is also the rows' space.
    """

    def __init__(self, folds: Folds, design: Design) -> None:
        values = folds.sample.values[folds.order]
        x, self._codes, self._levels = design.numbers(values), design.codes(values), design.levels
        self.axes = principal_axes(x) if 0 < min(x.shape) <= _MOST_AXES else None
        self._x = np.asfortranarray(x if self.axes is None else x @ self.axes)
        self.split = self._x.shape[1]
        shares = np.bincount(self._codes.ravel(), minlength=design.levels) / len(x)
        self.spread = np.append((self._x**2).mean(axis=0), shares * _LEVEL_HEIGHT**2)

    def log_risk(self, solution: Floats) -> Floats:
        log_risk = self._x @ solution[: self.split]
        for codes in self._codes:
            log_risk += _LEVEL_HEIGHT * solution[self.split :][codes]
        return log_risk

    def slopes(self, by_row: Floats) -> Floats:
        by_level = np.zeros(self._levels)
        for codes in self._codes:
            by_level += np.bincount(codes, by_row, self._levels)
        return np.append(by_row @ self._x, _LEVEL_HEIGHT * by_level)

    def coefficients(self, solution: Floats) -> Floats:
        numbers, levels = solution[: self.split], _LEVEL_HEIGHT * solution[self.split :]
        numbers = numbers if self.axes is None else self.axes @ numbers
        return np.concatenate([numbers, levels, [-self.log_risk(solution).mean()]])


def fit_ridge(folds: Folds, design: Design, workers: Workers) -> tuple[RidgeCox, list[float]]:
    """The model, and each cause's penalty."""
    problem = _Problem(folds, design)
    fits = [_fit_cause(problem, folds, each, workers) for each in folds.likelihoods]
    coefficients, penalties = zip(*fits, strict=True)
    return RidgeCox(folds, design, np.stack(coefficients, axis=1)), list(penalties)


def _fit_cause(
    problem: _Problem, folds: Folds, likelihoods: list[HeldOutLikelihood], workers: Workers
) -> tuple[Floats, float]:
    """The penalty is lowered from infinity for as long as held-out rows gain."""
    events = float(likelihoods[0].whole.event_weight.sum())
    solutions = best = np.zeros((folds.count, len(problem.spread)))
    best_value = sum(each.value(np.zeros(len(folds.sample))) for each in likelihoods)
    # Ten times the events shrink an effect to a tenth. With many events, the highest penalties
    # cannot win and are passed over.
    highest = 10 * min(events, 300) * problem.spread.max(initial=0)
    penalty, best_penalty, idle = highest, np.inf, 0
    while penalty > _LEAST_PENALTY and idle < 2 and folds.count > 1:
        work = partial(_solve, problem, penalty, events)
        tasks = list(zip(likelihoods, solutions, strict=True))
        found, values = zip(*folds.workers(workers).threaded(work, tasks, ""), strict=True)
        solutions, idle = np.array(found), idle + 1
        if sum(values) > best_value + NEGLIGIBLE_GAIN:
            best, best_value, best_penalty, idle = solutions, sum(values), penalty, 0
        penalty /= _PENALTY_STEP
    coefficients = np.column_stack([problem.coefficients(solution) for solution in best])
    return coefficients, best_penalty


def _solve(
    problem: _Problem, penalty: float, events: float, task: tuple[HeldOutLikelihood, Floats]
) -> tuple[Floats, float]:
    likelihood = task[0].training

    def expand(solution: Floats) -> Expansion:
        log_risk = problem.log_risk(solution)
        found = likelihood.at(relative_risk(log_risk))
        value = likelihood.value(log_risk, found) - penalty / 2 * float(solution @ solution)
        return Expansion(value, problem.slopes(likelihood.gradient(found)) - penalty * solution)

    # The information is about a term's variance for each event, and a fold trains on 4/5 of them.
    steps = QuasiNewton(1 / (0.8 * events * problem.spread + penalty))
    solution = maximize(expand, task[1], NEGLIGIBLE_GAIN, steps.step_from)
    return solution, task[0].value(problem.log_risk(solution))
