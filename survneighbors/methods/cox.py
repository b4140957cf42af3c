"""The Cox proportional hazards model."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, cast

import numpy as np

from survneighbors.curves.estimator import State, stored
from survneighbors.curves.proportional import ProportionalHazards
from survneighbors.errors import InputError, positive_number
from survneighbors.methods.base import Choice, Method
from survneighbors.regression.partial_likelihood import (
    Likelihood,
    inverse_information,
    maximize,
    newton_step,
)
from survneighbors.regression.terms import Terms, principal_axes
from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.products import row_products
from survneighbors.selection.plan import Plan
from survneighbors.table.sample import NEW_SUBJECT, Queries, Sample


@dataclass(frozen=True)
class Cox(Method):
    """S(t | x) = exp(−H₀(t) exp(x·β)), with Efron's handling of ties, as in R's `coxph`.

    A category's first level is its reference. `model.coefficients()` gives β.

    Args:
        penalty: Subtracts penalty/2 × Σβ² from the log likelihood, with β on the scale of
            standardized features: R's `ridge(..., theta=penalty)`. A list gives candidates.
    """

    penalty: Choice[float] = 0.0

    _checks: ClassVar = {"penalty": partial(positive_number, "penalty", or_zero=True)}
    _answers: ClassVar = frozenset({"coefficients"})

    def _train(self, sample: Sample, plan: Plan) -> "CoxFit":
        terms, penalty = Terms.learn(sample), cast(float, self.penalty)
        x, axes = _in_row_space(terms.matrix(sample.values))
        # In a random part of the table, a rare level can be collinear by accident.
        if not penalty and not plan.resampled:
            _refuse_collinear(x, axes, terms, sample)
        solution = maximize(sample, x, penalty)
        return CoxFit(sample, terms, penalty, solution if axes is None else axes @ solution)

    def _restore(self, sample: Sample, plan: Plan, state: State) -> "CoxFit":
        terms = Terms.learn(sample)
        beta = stored(state, "beta", np.float64, terms.spread.shape)
        return CoxFit(sample, terms, cast(float, self.penalty), beta)


def _in_row_space(x: Floats) -> tuple[Floats, Floats | None]:
    """With more columns than rows, x in the directions that its rows span, where β lies too."""
    if x.shape[1] <= len(x):
        return x, None
    axes = principal_axes(x)
    return x @ axes, axes


def _refuse_collinear(x: Floats, axes: Floats | None, terms: Terms, sample: Sample) -> None:
    if axes is not None:
        raise InputError(
            f"There are more terms ({len(axes):,}) than rows ({len(x):,}), so the features are "
            "collinear. Name fewer in features=, or use sn.Cox(penalty=1)."
        )
    information = Likelihood(sample, x, np.zeros(x.shape[1])).information
    if not sample.event.any() or not information.any():
        return
    strengths, directions = np.linalg.eigh(information)
    flat = directions[:, strengths < 1e-10 * sample.weight[sample.event].sum()]
    if flat.size:
        raise InputError(
            f"The features {terms.feature_names(np.abs(flat).max(axis=1) > 1e-4, sample)} are "
            "collinear among the rows at risk, so their effects cannot be told apart. "
            "Leave one out of features=, or use sn.Cox(penalty=1)."
        )


class CoxFit(ProportionalHazards):
    def __init__(self, sample: Sample, terms: Terms, penalty: float, beta: Floats) -> None:
        self.terms, self.beta = terms, beta
        x, self._axes = _in_row_space(terms.matrix(sample.values))
        solution = self._along_axes(beta[None])[0]
        likelihood = Likelihood(sample, x, solution)
        super().__init__(sample, likelihood.baseline)
        inverse = inverse_information(likelihood, penalty)
        self._influence = likelihood.cluster_scores() @ inverse
        """How far each cluster moves β: the dfbeta residuals."""
        # As in R, weights that are not counts call for the sandwich.
        self._covariance = inverse if sample.counted else self._influence.T @ self._influence
        # Across the rows' space, the penalty is all that is known of β.
        self._across = 1 / penalty if penalty and sample.counted and self._axes is not None else 0.0
        runaway = np.abs(newton_step(likelihood, solution, penalty)) > 1e-3
        if runaway.any() and self._axes is None:
            self.warnings = (
                f"The features {terms.feature_names(runaway, sample)} separate the events from "
                "the rest, so their coefficients are infinite and those shown mean little. "
                "Use sn.Cox(penalty=1), merge rare levels, or leave them out.",
            )

    def _along_axes(self, x: Floats) -> Floats:
        return x if self._axes is None else row_products(x, self._axes)

    def log_risk(self, queries: Queries) -> Floats:
        x, known = self.terms_of(queries), queries.left_out != NEW_SUBJECT
        log_risk = row_products(x, self.beta[:, None])[:, 0]
        # One Newton step from the full fit stands in for refitting without the cluster.
        moves = self._along_axes(x[known]) * self._influence[queries.left_out[known]]
        log_risk[known] -= moves.sum(axis=1)
        return log_risk

    def terms_of(self, queries: Queries) -> Floats:
        return self.terms.matrix(queries.values)

    def variance_of(self, slopes: Floats, means: Floats) -> Floats:
        along = self._along_axes(slopes)
        across = (slopes**2).sum(axis=1) - (along**2).sum(axis=1)
        centered = along - means
        within = (row_products(centered, self._covariance) * centered).sum(axis=1)
        return within + self._across * across

    def coefficient_variances(self) -> Floats:
        if self._axes is None:
            return np.diag(self._covariance)
        within = (row_products(self._axes, self._covariance) * self._axes).sum(axis=1)
        return within + self._across * (1 - (self._axes**2).sum(axis=1))

    def state(self) -> State:
        return {"beta": self.beta}
