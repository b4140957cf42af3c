"""The Cox proportional hazards model."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import ClassVar, cast

import numpy as np

from survneighbors.curves.cox_hazards import CoxHazards
from survneighbors.curves.extinction import extinction_warning
from survneighbors.curves.ties import coarse_cause_warnings, gap_from_counts
from survneighbors.errors import InputError, listing, positive_number
from survneighbors.methods.base import Choice, Method
from survneighbors.regression import cox_structure
from survneighbors.regression.cox_problem import CoxProblem
from survneighbors.regression.partial_likelihood import PartialLikelihood
from survneighbors.regression.terms import Terms
from survneighbors.regression.timeline import Timeline
from survneighbors.runtime.state import State, stored
from survneighbors.selection.plan import Plan
from survneighbors.selection.tunable import Needs
from survneighbors.table.clusters import few_clusters_warning
from survneighbors.table.outliers import outlier_warnings
from survneighbors.table.sample import Sample


@dataclass(frozen=True, repr=False)
class Cox(Method):
    """S(t | x) = exp(−H₀(t) exp(x·β)), with Efron's handling of ties, as in R's `coxph`.

    A category's first level is its reference. `model.coefficients()` gives β, and `model.tests()`
    and `model.residuals()` check the model.

    With competing causes, each has its own β and baseline, as in riskRegression's `CSC`.

    Args:
        penalty: Subtracts penalty/2 × Σβ² from the log likelihood, with β on the scale of
            standardized terms: R's `ridge(..., theta=penalty)`. A list gives candidates.
        strata: A column, or several, each of whose combinations of values has its own baseline.
            A stratum is no feature. Here and below, a list is not a list of candidates.
        splines: A numeric feature, or several, whose effect is a natural cubic spline with knots
            at its 5th, 35th, 65th and 95th percentiles.
        interactions: Pairs of features, such as `[("arm", "age")]`, whose terms are multiplied.
    """

    penalty: Choice[float] = 0.0
    _: KW_ONLY
    strata: str | Sequence[str] = ()
    splines: str | Sequence[str] = ()
    interactions: Sequence[Sequence[str]] = ()

    _checks: ClassVar = {"penalty": partial(positive_number, "penalty", or_zero=True)}
    _structure: ClassVar = {
        "strata": partial(cox_structure.names, "strata"),
        "splines": partial(cox_structure.names, "splines"),
        "interactions": cox_structure.pairs,
    }
    can_answer: ClassVar = frozenset({"coefficients", "tests", "residuals", "competing risks"})

    def __repr__(self) -> str:
        given = (f", {name}={each!r}" for name in self._structure if (each := getattr(self, name)))
        return f"Cox(penalty={self.penalty!r}{''.join(given)})"

    @property
    def needs_of_fit(self) -> Needs:
        return Needs(strata=tuple(self.strata))

    def _problem(self, sample: Sample, plan: Plan) -> CoxProblem:
        # In a random part of the table, percentiles can coincide by accident.
        knots = cox_structure.knots(sample, self.splines, lenient=plan.resampled)
        pairs = cox_structure.pair_positions(sample, self.interactions)
        terms = Terms.learn(sample, penalized=bool(self.penalty), knots=knots, pairs=pairs)
        return CoxProblem(sample, terms, cast(float, self.penalty))

    def train_on(self, sample: Sample, plan: Plan) -> CoxHazards:
        problem = self._problem(sample, plan)
        # And a rare level can be collinear by accident.
        if not self.penalty and not plan.resampled:
            _refuse_collinear(problem)
        return CoxHazards(problem, problem.solution())

    def restore_from(self, sample: Sample, plan: Plan, state: State) -> CoxHazards:
        terms = Terms.restore(sample.features, state)
        problem = CoxProblem(sample, terms, cast(float, self.penalty))
        beta = stored(state, "beta", np.float64, (sample.causes * len(problem.terms),))
        return CoxHazards(problem, beta.reshape(sample.causes, len(problem.terms)))

    def warnings_about(self, sample: Sample) -> Iterator[str]:
        cox_structure.knots(sample, self.splines)
        yield from outlier_warnings(sample, "One row can then decide the feature's coefficient.")
        yield from coarse_cause_warnings(sample)
        yield from _strata_warnings(sample)
        yield from filter(None, [few_clusters_warning(sample)])
        if gap := gap_from_counts(sample):
            yield (
                "As in R, Efron's rule takes a counted row for a single tied event. That makes "
                f"these curves too high, by up to {gap:.2g} overall, and effects too weak. Repeat "
                "each row as often as it counts, or use sn.Auto()."
            )


def _refuse_collinear(problem: CoxProblem) -> None:
    sample, terms, stratified = problem.sample, problem.terms, problem.timeline.stratified
    if problem.axes is not None:
        raise InputError(
            f"There are more terms ({len(terms):,}) than rows ({len(sample):,}), so the features "
            "are collinear. Name fewer in features=, or use sn.Cox(penalty=1)."
        )
    if not sample.event.any() or not (flat := problem.collinear()).any():
        return
    within = ", or constant, within each stratum" if stratified else ""
    remedy = "Leave one out of features="
    if flat[len(terms.mains) :].any():
        remedy = "Merge the levels that never meet, leave out the interaction"
    raise InputError(
        f"The features {terms.feature_names(flat)} are collinear among the rows at risk{within}, "
        f"so their effects cannot be told apart. {remedy}, or use sn.Cox(penalty=1)."
    )


def _strata_warnings(sample: Sample) -> Iterator[str]:
    if (strata := sample.strata) is None or sample.stratum_position is None:
        return
    levels = sample.features[sample.stratum_position].levels
    if len(quiet := np.setdiff1d(strata, strata[sample.event])):
        yield (
            f"No row of the strata {listing(levels[code] for code in quiet)} has an event. Their "
            "curves stay at 1, and they say nothing of the coefficients. Merge small strata if you "
            "need their curves."
        )
    if sample.entry is None:
        return
    timeline = Timeline.of(sample, strata)
    likelihood = PartialLikelihood(sample, sample.event, np.ones(len(sample)), timeline=timeline)
    first, stratum = likelihood.departed() == 0, timeline.stratum[likelihood.slot]
    everyone = (
        likelihood.sums(np.ones(len(sample))) == np.bincount(likelihood.slot)[likelihood.slot]
    )
    if len(
        ends := np.flatnonzero(first & everyone & (likelihood.time < timeline.last_times[stratum]))
    ):
        time = sample.grid[likelihood.time[ends[0]]]
        yield f"This concerns the stratum {levels[stratum[ends[0]]]!r}. {extinction_warning(time)}"
