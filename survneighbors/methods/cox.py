"""The Cox proportional hazards model."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple, cast

import numpy as np

from survneighbors.curves.estimator import Estimator, State, stored
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.paths import Paths
from survneighbors.curves.steps import Steps
from survneighbors.errors import InputError, listing, positive_number
from survneighbors.methods.base import Choice, Method
from survneighbors.neighborhoods.weights import Neighborhoods
from survneighbors.regression.partial_likelihood import (
    Baseline,
    Likelihood,
    inverse_information,
    maximize,
    newton_step,
    relative_risk,
)
from survneighbors.runtime.arrays import Flags, Floats, Indices
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.memory import require_memory
from survneighbors.runtime.parallel import check_block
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
        x = terms.matrix(sample.values)
        if not penalty:
            _refuse_collinear(
                Likelihood(sample, x, np.zeros(x.shape[1])).information, terms, sample
            )
        return CoxFit(sample, terms, penalty, maximize(sample, x, penalty))

    def _restore(self, sample: Sample, plan: Plan, state: State) -> "CoxFit":
        terms = Terms.learn(sample)
        beta = stored(state, "beta", np.float64, terms.spread.shape)
        return CoxFit(sample, terms, cast(float, self.penalty), beta)


class Terms(NamedTuple):
    """The standardized columns of the model: numbers that vary, and levels but the first."""

    sources: list[tuple[int, int | None]]
    center: Floats
    spread: Floats

    @classmethod
    def learn(cls, sample: Sample) -> "Terms":
        sources: list[tuple[int, int | None]] = []
        for position, (feature, values) in enumerate(
            zip(sample.features, sample.values.T, strict=True)
        ):
            if feature.levels:
                sources += [(position, int(level)) for level in np.unique(values)[1:]]
            elif np.ptp(values) > 0:
                sources.append((position, None))
        require_memory(
            64.0 * len(sample) * len(sources),
            f"A Cox model of {len(sample):,} rows and {len(sources):,} terms",
            "Merge the rare levels of large categories, or use sn.ForestKernel.",
        )
        raw = cls(sources, np.zeros(len(sources)), np.ones(len(sources))).matrix(sample.values)
        return cls(sources, raw.mean(axis=0), raw.std(axis=0, ddof=min(len(sample) - 1, 1)))

    def matrix(self, values: Floats) -> Floats:
        x = np.empty((len(values), len(self.sources)), order="F")
        for term, (position, level) in enumerate(self.sources):
            x[:, term] = values[:, position] if level is None else values[:, position] == level
        return (x - self.center) / self.spread

    def feature_names(self, terms: Flags, sample: Sample) -> str:
        chosen = (self.sources[term][0] for term in np.flatnonzero(terms))
        return listing(dict.fromkeys(sample.features[position].name for position in chosen))


def _refuse_collinear(information: Floats, terms: Terms, sample: Sample) -> None:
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


class CoxFit(Estimator):
    width = 1.0

    def __init__(self, sample: Sample, terms: Terms, penalty: float, beta: Floats) -> None:
        self.sample, self.terms, self.beta = sample, terms, beta
        likelihood = Likelihood(sample, terms.matrix(sample.values), beta)
        self.baseline = likelihood.baseline
        self.event_places: Indices = np.unique(sample.stop[sample.event])
        inverse = inverse_information(likelihood, penalty)
        self.influence = likelihood.subject_scores() @ inverse
        """How far each subject moves β: the dfbeta residuals."""
        # As in R, fractional weights are taken as sampling weights, which call for the sandwich.
        sampled = (sample.weight != np.round(sample.weight)).any()
        self.covariance = self.influence.T @ self.influence if sampled else inverse
        runaway = np.abs(newton_step(likelihood, beta, penalty)) > 1e-3
        if runaway.any():
            self.warnings = (
                f"The features {terms.feature_names(runaway, sample)} separate the events from "
                "the rest, so their coefficients are infinite and those shown mean little. "
                "Use sn.Cox(penalty=1), merge rare levels, or leave them out.",
            )

    def thin(self, most_jumps: int) -> None:
        """Keep the baseline's values at no more than this many event times, evenly by rank."""
        stride = -(-len(self.event_places) // most_jumps)
        if stride > 1:
            self.event_places = self.event_places[::-stride][::-1].copy()
            kept = np.append(0, self.event_places + 1)
            held = kept[np.searchsorted(kept, np.arange(len(self.baseline.hazard)), "right") - 1]
            self.baseline = Baseline._make(running[held] for running in self.baseline)

    @lazy
    def n_effective(self) -> float:
        return float(self.sample.weight.sum() ** 2 / (self.sample.weight**2).sum())

    def forecast(self, queries: Queries) -> Forecast:
        x = self.terms.matrix(queries.values)
        # One Newton step from the full fit stands in for refitting without the subject.
        known = (queries.left_out != NEW_SUBJECT)[:, None]
        beta = self.beta - known * self.influence[queries.left_out]
        # Summed term by term: a matrix product may round a row differently in another batch.
        return _CoxForecast(self, x, relative_risk(sum((x * beta).T, np.zeros(len(x)))))

    def state(self) -> State:
        return {"beta": self.beta}


class _CoxForecast(Forecast):
    def __init__(self, fit: CoxFit, x: Floats, risk: Floats) -> None:
        super().__init__(fit.sample, len(x))
        self._fit, self._x, self._risk = fit, x, risk

    def build_steps(self) -> Steps:
        places, count = self._fit.event_places, len(self._risk)
        check_block(count, count * len(places))
        survival, hazard = self.at(places[None])
        offsets = np.arange(count + 1) * len(places)
        last = np.full(count, len(self.sample.grid) - 1, np.int32)
        times = np.tile(places, count)
        return Steps(offsets[:-1], offsets[1:], times, survival.ravel(), hazard.ravel(), last)

    def build_neighborhoods(self) -> Neighborhoods:
        """No row is a neighbor."""
        offsets = np.zeros(len(self._risk) + 1, np.int64)
        return Neighborhoods(offsets, np.empty(0, np.int32), np.empty(0))

    def at(self, times: Indices) -> tuple[Floats, Floats]:
        hazard = self._risk[:, None] * self._fit.baseline.hazard[times + 1]
        return np.exp(-hazard), hazard

    def at_along(self, paths: Paths, times: Indices) -> tuple[Floats, Floats]:
        hazard = self._accrued(self._fit.baseline.hazard, self._risk, times, paths)
        return np.exp(-hazard), hazard

    def risk(self, times_from: Floats) -> Floats:
        return self._risk * (np.diff(self._fit.baseline.hazard) * times_from).sum()

    def n_effective(self) -> Floats:
        return np.full(len(self._risk), self._fit.n_effective)

    def std_error(self, times: Indices, paths: Paths | None) -> Floats:
        """Tsiatis's: the baseline's own variance, plus what the uncertainty of β adds."""
        baseline, risk, times = self._fit.baseline, self._risk, times[None]
        paths = paths or Paths.after(np.full(len(risk), -1, np.int32))
        variance = self._accrued(baseline.variance, risk**2, times, paths)
        check_block(len(variance), variance.size * len(self._x.T))
        slopes = [
            self._accrued(baseline.hazard, risk * x, times, paths)
            - self._accrued(means, risk, times, paths)
            for x, means in zip(self._x.T, baseline.means.T, strict=True)
        ]
        for slope, covariances in zip(slopes, self._fit.covariance, strict=True):
            variance += slope * sum(map(np.multiply, slopes, covariances))
        return self.at_along(paths, times)[0] * np.sqrt(np.maximum(variance, 0))

    @staticmethod
    def _accrued(running: Floats, factors: Floats, times: Indices, paths: Paths) -> Floats:
        """Σ factor × the rise of a running sum within each query's stretch, by subject."""
        start = paths.start[:, None]
        rises = running[times.clip(start, paths.stop[:, None]) + 1] - running[start + 1]
        return np.add.reduceat(factors[:, None] * rises, paths.offsets[:-1])
