"""The Cox proportional hazards model."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple, cast

import numpy as np

from survneighbors.curves.estimator import Coefficients
from survneighbors.curves.proportional import ProportionalHazards
from survneighbors.curves.ties import coarse_cause_doubts, gap_from_ties
from survneighbors.errors import InputError, positive_number
from survneighbors.methods.base import Choice, Method
from survneighbors.regression.linear import LinearCox
from survneighbors.regression.newton import RUNAWAY_STEP, inverse_information
from survneighbors.regression.partial_likelihood import PartialLikelihood
from survneighbors.regression.terms import Terms, principal_axes
from survneighbors.runtime.arrays import Flags, Floats, sums_by
from survneighbors.runtime.products import row_products
from survneighbors.runtime.state import State, stored
from survneighbors.selection.plan import Plan
from survneighbors.table.outliers import outlier_doubts
from survneighbors.table.sample import NEW_SUBJECT, Queries, Sample
from survneighbors.table.sampling import event_scale


@dataclass(frozen=True)
class Cox(Method):
    """S(t | x) = exp(−H₀(t) exp(x·β)), with Efron's handling of ties, as in R's `coxph`.

    A category's first level is its reference. `model.coefficients()` gives β.

    With competing causes, each has its own β and baseline, as in riskRegression's `CSC`.

    Args:
        penalty: Subtracts penalty/2 × Σβ² from the log likelihood, with β on the scale of
            standardized features: R's `ridge(..., theta=penalty)`. A list gives candidates.
    """

    penalty: Choice[float] = 0.0

    _checks: ClassVar = {"penalty": partial(positive_number, "penalty", or_zero=True)}
    _answers: ClassVar = frozenset({"coefficients", "competing risks"})

    def _train(self, sample: Sample, plan: Plan) -> "CoxFit":
        terms, penalty = (
            Terms.learn(sample, penalized=bool(self.penalty)),
            cast(float, self.penalty),
        )
        x, axes = _in_row_space(terms.matrix(sample.values))
        # In a random part of the table, a rare level can be collinear by accident.
        if not penalty and not plan.resampled:
            _refuse_collinear(x, axes, terms, sample)
        solutions = np.array(
            [LinearCox.fitted(each, x, penalty).beta for each in _by_cause(sample)]
        )
        return CoxFit(sample, terms, penalty, solutions if axes is None else solutions @ axes.T)

    def _doubts(self, sample: Sample) -> Iterator[str]:
        yield from outlier_doubts(sample, "One row can then decide the feature's coefficient.")
        yield from coarse_cause_doubts(sample)
        if not sample.counted or sample.weight.max() == 1:
            return
        likelihood = _of_any_event(sample)
        hazard = likelihood.by_time(likelihood.at(np.ones(len(sample))).rises)
        if gap := gap_from_ties(sample, lambda sets: hazard[sets.time]):
            yield (
                "As in R, Efron's rule takes a counted row for a single tied event. That makes "
                f"these curves too high, by up to {gap:.2g} overall, and effects too weak. Repeat "
                "each row as often as it counts, or use sn.Auto()."
            )

    def _restore(self, sample: Sample, plan: Plan, state: State) -> "CoxFit":
        terms = Terms.learn(sample, penalized=bool(self.penalty))
        beta = stored(state, "beta", np.float64, (sample.causes * len(terms.spread),))
        beta = beta.reshape(sample.causes, len(terms.spread))
        return CoxFit(sample, terms, cast(float, self.penalty), beta)


def _by_cause(sample: Sample) -> list[PartialLikelihood]:
    """For each cause, with the other causes as censorings."""
    return [PartialLikelihood(sample, event, sample.weight) for event in sample.cause_events]


def _of_any_event(sample: Sample) -> PartialLikelihood:
    return PartialLikelihood(sample, sample.event, sample.weight)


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
    information = LinearCox(_of_any_event(sample), x, np.zeros(x.shape[1])).information
    if not sample.event.any() or not information.any():
        return
    if (flat := _flat_directions(information, sample.weight[sample.event].sum())).size:
        raise InputError(
            f"The features {terms.feature_names(np.abs(flat).max(axis=1) > 1e-4, sample)} are "
            "collinear among the rows at risk, so their effects cannot be told apart. "
            "Leave one out of features=, or use sn.Cox(penalty=1)."
        )


def _flat_directions(information: Floats, events: float) -> Floats:
    """As (terms, directions): those of which the likelihood tells nothing beyond round-off."""
    strengths, directions = np.linalg.eigh(information)
    return directions[:, strengths < 1e-10 * events]


def _runaway_terms(fit: LinearCox, inverse: Floats, events: float) -> Flags:
    """Those still on their way to infinity, or so far along it that no step can be computed."""
    flat = _flat_directions(fit.information, events)
    return (np.abs(inverse @ fit.gradient) > RUNAWAY_STEP) | (
        np.abs(flat @ (fit.beta @ flat)) > 0.1
    )


class _Uncertainty(NamedTuple):
    influence: Floats
    """How far each cluster moves β: the dfbeta residuals."""
    covariance: Floats


class CoxFit(ProportionalHazards):
    def __init__(self, sample: Sample, terms: Terms, penalty: float, beta: Floats) -> None:
        """`beta` is (causes, terms)."""
        self.terms, self.beta = terms, beta
        x, self._axes = _in_row_space(terms.matrix(sample.values))
        # As in R, weights that are not counts call for the sandwich.
        sandwich = not sample.counted
        # Across the rows' space, the penalty is all that is known of β.
        self._across = 1 / penalty if penalty and not sandwich and self._axes is not None else 0.0
        baselines, self._uncertainty, runaway = [], [], np.zeros(x.shape[1], bool)
        for cause, likelihood in enumerate(_by_cause(sample)):
            fit = LinearCox(likelihood, x, self._along_axes(beta)[cause], penalty)
            inverse = inverse_information(fit)
            scores = [sums_by(sample.cluster, each, 0) for each in fit.scores().T]
            influence = np.reshape(scores, (len(inverse), sample.clusters)).T @ inverse
            covariance = influence.T @ influence if sandwich else inverse
            self._uncertainty.append(_Uncertainty(influence, covariance))
            runaway |= _runaway_terms(fit, inverse, likelihood.event_weight.sum())
            if sample.causes > 1:
                fit = LinearCox(likelihood := _of_any_event(sample), x, fit.beta)
            baselines.append(fit.baseline().of_cause(likelihood, sample, cause))
        super().__init__(sample, likelihood.timeline, baselines)
        if sandwich and sample.event.any() and not 1 / 4 < (scale := event_scale(sample)) < 4:
            self.interval_warning = (
                "As in R, the error of a Cox model's baseline takes sampling weights for counts, "
                f"so these intervals are too {'narrow' if scale > 1 else 'wide'}. Divide the "
                f"weights by {scale:.3g} and pass robust=True, which changes no curve unless "
                "there is a penalty."
            )
        if runaway.any() and self._axes is None:
            self.warnings = (
                f"The features {terms.feature_names(runaway, sample)} separate the events from "
                "the rest, so their coefficients are infinite and those shown mean little. "
                "Use sn.Cox(penalty=1), merge rare levels, or leave them out.",
            )

    def _along_axes(self, x: Floats) -> Floats:
        return x if self._axes is None else row_products(x, self._axes)

    def log_risk(self, queries: Queries) -> Floats:
        x, known = self.terms.matrix(queries.values), queries.left_out != NEW_SUBJECT
        log_risk = row_products(x, self.beta.T).T.copy()
        for cause, (influence, _) in enumerate(self._uncertainty if known.any() else ()):
            # One Newton step from the full fit stands in for refitting without the cluster.
            moves = self._along_axes(x[known]) * influence[queries.left_out[known]]
            log_risk[cause, known] -= moves.sum(axis=1)
        return log_risk

    def terms_of(self, queries: Queries, cause: int) -> Floats:
        return self.terms.matrix(queries.values)

    def variance_of(self, slopes: Floats, means: Floats, cause: int) -> Floats:
        along = self._along_axes(slopes)
        across = (slopes**2).sum(axis=1) - (along**2).sum(axis=1)
        centered = along - means
        within = row_products(centered, self._uncertainty[cause].covariance) * centered
        return within.sum(axis=1) + self._across * across

    def coefficients(self) -> Coefficients:
        variances = [np.diag(each.covariance) for each in self._uncertainty]
        if (axes := self._axes) is not None:
            across = self._across * (1 - (axes**2).sum(axis=1))
            variances = [
                (row_products(axes, each.covariance) * axes).sum(axis=1) + across
                for each in self._uncertainty
            ]
        features = self.sample.features
        names = [
            features[at].name + ("" if code is None else f"={features[at].levels[code]}")
            for at, code in self.terms.sources
        ]
        errors = np.sqrt(np.clip(variances, 0, None))
        return Coefficients(names, self.beta / self.terms.spread, errors / self.terms.spread)

    def state(self) -> State:
        return {"beta": self.beta.ravel()}
