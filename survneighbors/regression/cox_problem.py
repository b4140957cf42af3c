"""A Cox model's rows, ready to be fitted: their terms, and a likelihood for each cause."""

from typing import NamedTuple

import numpy as np

from survneighbors.regression.cluster_variance import cluster_covariance
from survneighbors.regression.linear import LinearCox
from survneighbors.regression.newton import RUNAWAY_STEP, inverse_information
from survneighbors.regression.partial_likelihood import PartialLikelihood
from survneighbors.regression.terms import Terms, principal_axes
from survneighbors.regression.timeline import Timeline
from survneighbors.runtime.arrays import Flags, Floats, sums_by
from survneighbors.runtime.lazy import lazy
from survneighbors.table.sample import Sample


class CoxError(NamedTuple):
    influence: Floats
    """How far each cluster moves β: the dfbeta residuals."""
    covariance: Floats
    runaway: Flags
    """The terms still on their way to infinity, or so far along it that no step can be computed."""
    events: float
    """The independent events that would give errors of this size."""


class CoxProblem:
    def __init__(self, sample: Sample, terms: Terms, penalty: float = 0.0) -> None:
        self.sample, self.terms, self.penalty = sample, terms, penalty
        self.timeline = Timeline.of(sample, sample.strata)
        self.x, self.axes = _in_row_space(terms.matrix(sample.values))

    @lazy
    def of_any_event(self) -> PartialLikelihood:
        return self._likelihood(self.sample.event)

    @lazy
    def by_cause(self) -> list[PartialLikelihood]:
        """With the other causes as censorings."""
        if self.sample.causes == 1:
            return [self.of_any_event]
        return list(map(self._likelihood, self.sample.cause_events))

    def _likelihood(self, event: Flags) -> PartialLikelihood:
        return PartialLikelihood(self.sample, event, self.sample.weight, timeline=self.timeline)

    def solution(self) -> Floats:
        """β as (causes, terms)."""
        found = np.array(
            [LinearCox.fitted(each, self.x, self.penalty).beta for each in self.by_cause]
        )
        return found if self.axes is None else found @ self.axes.T

    def collinear(self) -> Flags:
        """The terms whose effects the rows at risk cannot tell apart. There must be no `axes`."""
        at_zero = LinearCox(self.of_any_event, self.x, np.zeros(self.x.shape[1]))
        if not at_zero.information.any() and not self.timeline.stratified:
            # Each event is alone in its risk set, so nothing is known and no term is to blame.
            return np.zeros(self.x.shape[1], bool)
        return np.abs(_flat_directions(at_zero)).max(axis=1, initial=0) > 1e-4

    def error_of(self, fit: LinearCox) -> CoxError:
        inverse, sample = inverse_information(fit), self.sample
        scores = fit.scores().T
        by_cluster = [sums_by(sample.cluster, each, 0) for each in scores]
        influence = np.reshape(by_cluster, (len(inverse), sample.clusters)).T @ inverse
        flat = _flat_directions(fit)
        runaway = (np.abs(inverse @ fit.gradient) > RUNAWAY_STEP) | (
            np.abs(flat @ (fit.beta @ flat)) > 0.1
        )
        # As in R, weights that are not counts call for the sandwich.
        covariance = inverse if sample.counted else cluster_covariance(sample, scores, inverse)
        inflation = np.vdot(covariance, fit.information) / max(len(inverse), 1)
        events = fit.likelihood.event_weight.sum() / (inflation or 1.0)
        return CoxError(influence, covariance, runaway, float(events))


def _in_row_space(x: Floats) -> tuple[Floats, Floats | None]:
    """With more columns than rows, x in the directions that its rows span, where β lies too."""
    if x.shape[1] <= len(x):
        return x, None
    axes = principal_axes(x)
    return x @ axes, axes


def _flat_directions(fit: LinearCox) -> Floats:
    """As (terms, directions): those of which the likelihood tells nothing beyond round-off."""
    strengths, directions = np.linalg.eigh(fit.information)
    return directions[:, strengths < 1e-10 * fit.likelihood.event_weight.sum()]
