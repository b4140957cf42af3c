"""The partial likelihood where log r = x·β: its derivatives by β, and each row's part in them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from survneighbors.regression.baseline import Baseline
from survneighbors.regression.newton import ROUND_OFF_GAIN, maximize
from survneighbors.regression.partial_likelihood import PartialLikelihood, relative_risk
from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.lazy import lazy


class LinearCox:
    """log L − penalty/2 Σβ², at one β."""

    def __init__(
        self, likelihood: PartialLikelihood, x: Floats, beta: Floats, penalty: float = 0.0
    ) -> None:
        self.likelihood, self.x, self.beta, self._penalty = likelihood, x, beta, penalty
        risk = relative_risk(log_risk := x @ beta)
        self.mass, self.found = likelihood.weight * risk, likelihood.at(risk)
        self.value = likelihood.value(log_risk, self.found) - penalty / 2 * float(beta @ beta)
        self.gradient: Floats = likelihood.gradient(self.found) @ x - penalty * beta

    @classmethod
    def fitted(cls, likelihood: PartialLikelihood, x: Floats, penalty: float = 0.0) -> "LinearCox":
        at = partial(cls, likelihood, x, penalty=penalty)
        negligible = ROUND_OFF_GAIN * likelihood.event_weight.sum()
        return at(maximize(at, np.zeros(x.shape[1]), negligible))

    @lazy
    def means(self) -> Floats:
        """(terms, events): each risk set's mean x, weighted by risk."""
        sums = _for_each(lambda term: self.likelihood.sums(self.mass * term), self.x.T)
        return sums.reshape(len(self.beta), len(self.found.totals)) / self.found.totals

    @lazy
    def information(self) -> Floats:
        at_risk = self._covariances(self.found.expected, self.likelihood.mean_weight)
        return at_risk + self._penalty * np.eye(len(self.beta))

    def weighted_information(self, factors: Floats) -> Floats:
        """With each event's part multiplied by its factor, and without the penalty."""
        expected = self.mass * self.likelihood.exposure(self.found.rises * factors)
        return self._covariances(expected, self.likelihood.mean_weight * factors)

    def _covariances(self, by_row: Floats, by_event: Floats) -> Floats:
        return (self.x.T * by_row) @ self.x - (self.means * by_event) @ self.means.T

    def baseline(self) -> Baseline:
        return Baseline.of(self.likelihood, self.found, self.means)

    def scores(self) -> Floats:
        """(rows, terms): the weighted score residuals, which sum to the gradient of log L."""
        likelihood, rises = self.likelihood, self.found.rises

        def through_means(means: Floats) -> Floats:
            own = likelihood.event_weight * likelihood.at_own_event(means)
            return self.mass * likelihood.exposure(rises * means) - own

        direct = likelihood.gradient(self.found)[:, None] * self.x
        return direct + _for_each(through_means, self.means).reshape(direct.T.shape).T


def _for_each(work: Callable[[Floats], Floats], terms: Floats) -> Floats:
    return np.array([work(term) for term in terms], np.float64)
