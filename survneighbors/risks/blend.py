"""The default once it is trained: a relative risk, which neighbors correct and are blended with."""

from typing import NamedTuple

import numpy as np

from survneighbors.curves.blend import Blend
from survneighbors.curves.cross_fitted import CrossFittedHazards
from survneighbors.curves.estimator import Estimator, Family
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.proportional import (
    MOST_JUMPS,
    ProportionalForecast,
    coarse_places,
    stored_places,
)
from survneighbors.curves.ranked_neighbors import RankedKNN, RankedSearch
from survneighbors.regression.cross_fitting import CrossFitted, EqualRisks
from survneighbors.risks.stack import Stacked
from survneighbors.runtime.arrays import Floats, Indices, Offsets
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.state import State, stored
from survneighbors.selection.plan import Plan
from survneighbors.table.ranks import Ranks
from survneighbors.table.sample import Queries, Sample
from survneighbors.trees.ensemble import Trees
from survneighbors.trees.intervals import (
    PRIOR_ROWS,
    IntervalKernel,
    IntervalSums,
    even_ends,
    interval_count,
    stored_ends,
)
from survneighbors.trees.leaf_sizes import cut_back
from survneighbors.trees.saving import trees_state

MEMBERS = ("adjusted forest kernel", "forest kernel", "k-NN", "boosted Cox", "Kaplan-Meier")
ADJUSTED, PLAIN, NEAREST, COX, OVERALL = range(5)
FORMER_COX_MEMBER = "ridge Cox"
"""The name of the Cox member in the selection table of a model of format 1."""
MEMBERS_WITHOUT_NEIGHBORS = (MEMBERS[COX], MEMBERS[OVERALL], FORMER_COX_MEMBER)


def listed(names: tuple[str, ...], shares: Floats) -> str:
    return ", ".join(
        f"{name} {share:.0%}" for name, share in zip(names, shares, strict=True) if share
    )


class Choices(NamedTuple):
    sizes: Offsets
    """The two forests' leaf sizes, and k."""
    smallest_splits: Offsets
    """The subjects below which each forest's trees are cut back to those sizes."""
    shares: Floats


class Smoothing(NamedTuple):
    """How finely the members follow the training rows in time."""

    places: Indices
    """Where the baselines step."""
    interval_ends: Indices
    """Where the intervals meet in each of which neighbors correct a baseline."""
    prior_rows: float
    relative_errors: bool = True

    @classmethod
    def learn(cls, sample: Sample) -> "Smoothing":
        places = coarse_places(sample)
        return cls(
            places, even_ends(sample, places, interval_count(sample.event.sum())), PRIOR_ROWS
        )

    @classmethod
    def restore(cls, sample: Sample, state: State) -> "Smoothing":
        if (prior_rows := float(stored(state, "prior_rows", np.float64, ()))) <= 0:
            raise ValueError("the prior of the leaves is not positive")
        return cls(
            stored_places(sample, state),
            stored_ends(sample, state, "interval_ends"),
            prior_rows,
            bool(stored(state, "relative_errors", np.bool_, ())),
        )

    def state(self) -> State:
        return {name: np.asarray(value) for name, value in self._asdict().items()}


class Members:
    """Makes the members in any size, from what they share."""

    def __init__(
        self,
        stacked: Stacked,
        ensemble: Trees,
        ranks: Ranks,
        plan: Plan,
        smoothing: Smoothing,
    ) -> None:
        self.stacked, self.ensemble, self.sample = stacked, ensemble, stacked.risks.folds.sample
        self._ranks, self._plan, self.smoothing = ranks, plan, smoothing
        self.cox = self.hazards(stacked.risks)
        self._sums: dict[int, IntervalSums] = {}

    def hazards(self, risks: CrossFitted, without_fold: int | None = None) -> CrossFittedHazards:
        hazards = CrossFittedHazards(risks, without_fold)
        hazards.coarsen(self.smoothing.places)
        return hazards

    @lazy
    def overall(self) -> CrossFittedHazards:
        return self.hazards(EqualRisks(self.cox.risks.folds))

    def kernel(self, member: int, split: int) -> IntervalKernel:
        if member not in self._sums:
            hazards = self.cox if member == ADJUSTED else self.overall
            _, ends, prior_rows, relative_errors = self.smoothing
            sums = IntervalSums.of(hazards, self.ensemble, self._plan.workers, ends, prior_rows)
            self._sums[member] = sums._replace(relative_errors=relative_errors)
        ensemble = cut_back(self.ensemble, self.sample, split)
        return IntervalKernel(ensemble, self._sums[member])

    def kernels(self, member: int, splits: list[int]) -> Family:
        kernels = [self.kernel(member, split) for split in splits]

        def forecasts(queries: Queries) -> list[Forecast]:
            log_risk = kernels[0].sums.hazards.log_risk(queries)
            return [kernel.forecast_at(queries, log_risk) for kernel in kernels]

        return Family(list(range(len(splits))), kernels[0].width, forecasts, searches=False)

    def search(self) -> RankedSearch:
        return RankedSearch(self.sample, self._ranks, self._plan.seed)


class RiskBlend(Blend):
    """The first member corrects a curve of relative risks, which may be a member too."""

    searches = False

    def __init__(self, adjusted: IntervalKernel, others: list[Estimator], shares: Floats) -> None:
        super().__init__(adjusted.sample, [adjusted, *others], shares)
        self.adjusted = adjusted
        self.width_at_times, self.width = self.width, self.width + MOST_JUMPS

    def member_forecasts(self, queries: Queries) -> list[Forecast]:
        log_risk = (cox := self.adjusted.sums.hazards).log_risk(queries)
        others = (
            ProportionalForecast(cox, queries, log_risk)
            if member is cox
            else member.forecast(queries)
            for member in self.members[1:]
        )
        return [self.adjusted.forecast_at(queries, log_risk), *others]


class AutoBlend(RiskBlend):
    errors_include_disagreement = True

    def __init__(self, parts: Members, choices: Choices) -> None:
        self.stacked, self.choices, self._ensemble = parts.stacked, choices, parts.ensemble
        self._smoothing = parts.smoothing
        others: list[Estimator] = []
        if choices.shares[PLAIN]:
            others.append(parts.kernel(PLAIN, choices.smallest_splits[PLAIN]))
        if choices.shares[NEAREST]:
            others.append(RankedKNN(parts.search(), choices.sizes[NEAREST]))
        if choices.shares[COX]:
            others.append(parts.cox)
        if choices.shares[OVERALL]:
            others.append(parts.overall)
        adjusted = parts.kernel(ADJUSTED, choices.smallest_splits[ADJUSTED])
        super().__init__(adjusted, others, choices.shares[choices.shares > 0])

    def state(self) -> State:
        chosen = self.choices._asdict() | self._smoothing.state()
        return trees_state(self._ensemble) | self.stacked.state() | chosen
