"""The curves of a fitted Cox model, with the errors of its coefficients."""

import numpy as np

from survneighbors.curves.proportional import ProportionalHazards
from survneighbors.regression.cox_problem import CoxError, CoxProblem
from survneighbors.regression.linear import LinearCox
from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.products import row_products
from survneighbors.runtime.state import State
from survneighbors.table.sample import NEW_SUBJECT, Queries, Sample
from survneighbors.table.sampling import event_scale

_EVENTS_A_TERM = 10
"""The usual rule of thumb."""


class CoxHazards(ProportionalHazards):
    sample: Sample

    def __init__(self, problem: CoxProblem, beta: Floats) -> None:
        """`beta` is (causes, terms), for the standardized terms."""
        self.terms, self.penalty, self.beta = problem.terms, problem.penalty, beta
        sample, x, self._axes = problem.sample, problem.x, problem.axes
        # Across the rows' space, the penalty is all that is known of β.
        wide = self.penalty and sample.counted and self._axes is not None
        self._across = 1 / self.penalty if wide else 0.0
        self.errors: list[CoxError] = []
        baselines = []
        for cause, likelihood in enumerate(problem.by_cause):
            fit = LinearCox(likelihood, x, self.along_axes(beta)[cause], self.penalty)
            self.errors.append(problem.error_of(fit))
            if sample.causes > 1:
                fit = LinearCox(problem.of_any_event, x, fit.beta)
            baselines.append(fit.baseline().of_cause(fit.likelihood, sample, cause))
        super().__init__(sample, problem.timeline, baselines)
        scale = 1.0 if sample.counted or not sample.event.any() else event_scale(sample)
        if not 1 / 4 < scale < 4:
            self.interval_warning = (
                "As in R, the error of a Cox model's baseline takes sampling weights for counts, "
                f"so these intervals are too {'narrow' if scale > 1 else 'wide'}. Divide the "
                f"weights by {scale:.3g} and pass robust=True, which changes no curve unless "
                "there is a penalty."
            )
        runaway = np.any([each.runaway for each in self.errors], axis=0)
        if runaway.any() and self._axes is None:
            self.warnings = (
                f"The features {self.terms.feature_names(runaway)} separate the events from "
                "the rest, so their coefficients are infinite and those shown mean little. "
                "Use sn.Cox(penalty=1), merge rare levels, or leave them out.",
            )
        events, flexible = min(each.events for each in self.errors), self.terms.flexible
        if flexible and not self.penalty and events < _EVENTS_A_TERM * len(self.terms):
            self.warnings += (
                f"The model has {len(self.terms):,} terms, and information worth only {events:.0f} "
                "events, so its curves are probably overfitted. Name fewer splines= or "
                "interactions=, or pass a penalty=.",
            )

    def along_axes(self, x: Floats) -> Floats:
        return x if self._axes is None else row_products(x, self._axes)

    def log_risk(self, queries: Queries) -> Floats:
        x, known = self.terms.matrix(queries.values), queries.left_out != NEW_SUBJECT
        log_risk = row_products(x, self.beta.T).T.copy()
        for cause, error in enumerate(self.errors if known.any() else ()):
            # One Newton step from the full fit stands in for refitting without the cluster.
            moves = self.along_axes(x[known]) * error.influence[queries.left_out[known]]
            log_risk[cause, known] -= moves.sum(axis=1)
        return log_risk

    def terms_of(self, queries: Queries, cause: int) -> Floats:
        return self.terms.matrix(queries.values)

    def variance_of(self, slopes: Floats, means: Floats, cause: int) -> Floats:
        along = self.along_axes(slopes)
        across = (slopes**2).sum(axis=1) - (along**2).sum(axis=1)
        centered = along - means
        within = row_products(centered, self.errors[cause].covariance) * centered
        return within.sum(axis=1) + self._across * across

    def coefficients(self) -> tuple[Floats, Floats]:
        """With their errors, per unit of each term and as (causes, terms)."""
        variances = [np.diag(each.covariance) for each in self.errors]
        if (axes := self._axes) is not None:
            across = self._across * (1 - (axes**2).sum(axis=1))
            variances = [
                (row_products(axes, each.covariance) * axes).sum(axis=1) + across
                for each in self.errors
            ]
        errors = np.sqrt(np.clip(variances, 0, None))
        return self.beta / self.terms.spread, errors / self.terms.spread

    def state(self) -> State:
        return {"beta": self.beta.ravel()} | self.terms.state()
