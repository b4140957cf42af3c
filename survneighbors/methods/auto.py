"""The default: a relative risk learned from all rows, corrected and blended with neighbors."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import polars as pl

from survneighbors.curves.blend import Blend, stored_shares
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
from survneighbors.methods import forest
from survneighbors.methods.base import Fitted, Method
from survneighbors.methods.knn import neighbor_grid
from survneighbors.regression.cross_fitting import CrossFitted, EqualRisks
from survneighbors.risks.stack import (
    PARTS,
    Stacked,
    folds_for,
    in_periods,
    restore_folds,
    restore_stacked_risks,
    stack_risks,
)
from survneighbors.runtime.arrays import Floats, Indices, Offsets
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.state import State, stored
from survneighbors.selection.holdout import Trained, out_of_bag_holdout
from survneighbors.selection.plan import Plan
from survneighbors.selection.stacking import Stacking
from survneighbors.storage.former_auto import (
    FORMER_COX_MEMBER,
    holds_former_blend,
    restore_former_blend,
)
from survneighbors.table.frames import nullable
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
from survneighbors.trees.saving import trees_from_state, trees_state

MEMBERS = ("adjusted forest kernel", "forest kernel", "k-NN", "boosted Cox", "Kaplan-Meier")
_ADJUSTED, _PLAIN, _KNN, _COX, _OVERALL = range(5)
MEMBERS_WITHOUT_NEIGHBORS = (MEMBERS[_COX], MEMBERS[_OVERALL], FORMER_COX_MEMBER)
# The usual shares. Plain neighbors steady a fit to few events, and blur one to many.
_SHARES_WITH_FEW_EVENTS = np.array([0.3, 0.25, 0.15, 0.3])
_SHARES_WITH_MANY_EVENTS = np.array([0.4, 0.0, 0.0, 0.6])
_EVENTS_HALFWAY = 500
_NEGLIGIBLE_SHARE = 0.05
"""Half the step in which shares are tried. Such a member would cost more than it changes."""
_MOST_OVERALL_SHARE = 0.9
"""The rest still ranks the subjects, and names their neighbors."""
_FEWEST_EVENTS_FOR_PERIODS = 400
"""Halving fewer would leave each period's statistic mostly noise."""
_FEWEST_TREES, _SUBJECTS_IN_ALL_TREES = 50, 600_000
"""Larger tables have larger leaves, whose mean settles with fewer trees."""
_MOST_ROWS_FOR_KNN = 1000
"""On real tables it lowered IBS by 0.3% up to this size, and by nothing beyond."""
_MOST_DRAWS = 200_000
"""For a tree. With leaves that are smaller in proportion, it parts the features just as finely."""


@dataclass(frozen=True)
class Auto(Method):
    """The default, with nothing to set: a weighted mean of a few curves.

    A relative risk is learned from all rows, by boosting that starts from a ridge Cox model,
    splines and trees. One curve is that risk with one baseline, and another is that risk as the
    subject's neighbors in a forest correct it. The other two come from neighbors alone: the same
    forest's, and on small tables the nearest by the features' ranks. Where the features may well
    be noise, the overall Kaplan-Meier curve gets a share too.

    Everything is chosen on predictions that never saw the row, and a member with a negligible
    share is dropped. `model.selection` shows the members. `model.neighbors` gives the rows behind
    all but the Cox and overall shares. Where features change over time, the mean is taken of the
    hazards.
    """

    _answers: ClassVar = frozenset(
        {"neighbors", "leaves", "conditional censoring", "competing risks"}
    )

    _draws_subjects: ClassVar = True

    def _fit(self, sample: Sample, plan: Plan) -> Fitted:
        blend, penalties, scores = _learn(sample, plan)
        (*leaves, k), shares = blend.choices.sizes.tolist(), blend.choices.shares
        table = {
            "member": MEMBERS,
            "k": [None, None, k, None, None],
            "min_leaf": [*leaves, None, None, None],
            "penalty": [None, None, None, min(penalties), None],
            "share": shares,
            plan.criterion: nullable("", scores),
            "selected": [True] * len(MEMBERS),
        }
        judged = "held-out" if plan.validation is None else "validation"
        account = (
            f"{listed(MEMBERS, shares)}; by {judged} {plan.criterion}. The relative risk starts "
            f"from {listed(PARTS, blend.stacked.start.weights.mean(axis=1))}. "
            "The Cox share has no neighbors"
        )
        return Fitted(self, blend, pl.DataFrame(table).filter(pl.col("share") > 0), account, self)

    def _train(self, sample: Sample, plan: Plan) -> Estimator:
        return _learn(sample, plan)[0]

    def _restore(self, sample: Sample, plan: Plan, state: State) -> Estimator:
        if holds_former_blend(state):
            return restore_former_blend(sample, plan, state)
        choices = _Choices(
            stored(state, "sizes", np.int64, (3,)),
            stored(state, "smallest_splits", np.int64, (2,)),
            stored_shares(state, len(MEMBERS)),
        )
        if not choices.shares[_ADJUSTED] or not 0 < choices.sizes[_KNN] <= len(sample):
            raise ValueError("a member does not fit the training rows")
        ranks = Ranks.restore(sample, state)
        stacked = restore_stacked_risks(restore_folds(sample, plan.seed, state), ranks, state)
        trees = trees_from_state(
            state, sample, plan.workers, state["inbag"][0].sum() >= sample.clusters
        )
        smoothing = Smoothing.restore(sample, state)
        return AutoBlend(_Members(stacked, trees, ranks, plan, smoothing), choices)


def listed(names: tuple[str, ...], shares: Floats) -> str:
    return ", ".join(
        f"{name} {share:.0%}" for name, share in zip(names, shares, strict=True) if share
    )


class _Choices(NamedTuple):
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


def _least_leaf(sample: Sample) -> int:
    return max(forest.default_min_leaf(sample), round(sample.headcount**0.5 / 3))


def _splits(sample: Sample, leaves: Iterable[int]) -> list[int]:
    return [forest.smallest_split(leaf, _least_leaf(sample)) for leaf in leaves]


class _Members:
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
            hazards = self.cox if member == _ADJUSTED else self.overall
            _, ends, prior_rows, relative_errors = self.smoothing
            sums = IntervalSums.of(hazards, self.ensemble, self._plan.workers, ends, prior_rows)
            self._sums[member] = sums._replace(relative_errors=relative_errors)
        ensemble = forest.cut_back(self.ensemble, self.sample, split)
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
    doubts_members = True

    def __init__(self, parts: _Members, choices: _Choices) -> None:
        self.stacked, self.choices, self._ensemble = parts.stacked, choices, parts.ensemble
        self._smoothing = parts.smoothing
        others: list[Estimator] = []
        if choices.shares[_PLAIN]:
            others.append(parts.kernel(_PLAIN, choices.smallest_splits[_PLAIN]))
        if choices.shares[_KNN]:
            others.append(RankedKNN(parts.search(), choices.sizes[_KNN]))
        if choices.shares[_COX]:
            others.append(parts.cox)
        if choices.shares[_OVERALL]:
            others.append(parts.overall)
        adjusted = parts.kernel(_ADJUSTED, choices.smallest_splits[_ADJUSTED])
        super().__init__(adjusted, others, choices.shares[choices.shares > 0])

    def state(self) -> State:
        chosen = self.choices._asdict() | self._smoothing.state()
        return trees_state(self._ensemble) | self.stacked.state() | chosen


def _grow(sample: Sample, plan: Plan) -> Trees:
    if sample.causes == 1 and sample.event.sum() >= _FEWEST_EVENTS_FOR_PERIODS:
        sample = in_periods(sample)
    trees = max(_SUBJECTS_IN_ALL_TREES // sample.subjects, _FEWEST_TREES)
    share = min(_MOST_DRAWS / sample.clusters, 1.0)
    method: Any = forest.Forest(
        min(trees, forest.default_trees(1) // 2),
        min_leaf=max(round(share * _least_leaf(sample)), 1),
    )
    return method._completed(sample, plan).candidates[0]._grow(sample, plan, share)


def _learn(given: Sample, plan: Plan) -> tuple[AutoBlend, list[float], Floats]:
    sample = given.imputed(given)
    folds, ranks = folds_for(sample, plan.seed), Ranks.learn(sample)
    stacked, penalties = stack_risks(folds, ranks, plan)
    folds.release()
    parts = _Members(stacked, _grow(sample, plan), ranks, plan, Smoothing.learn(sample))
    holdout = out_of_bag_holdout(given, sample, plan)
    if plan.validation is None:
        holdout = holdout.within(sample, folds.of_row)
    widest = parts.kernel(
        _PLAIN, _splits(sample, forest.leaf_sizes(sample, _least_leaf(sample)))[-1]
    )
    stacking = Stacking(holdout, Trained(widest.forest.alone(), sample))
    sizes, predictions = _try_members(parts, stacking, plan)
    shares, scores = _choose_shares(parts, stacking, predictions, plan)
    choices = _Choices(sizes, np.array(_splits(sample, sizes[:_KNN]), np.int64), shares)
    return AutoBlend(parts, choices), penalties, scores


def _try_members(
    parts: _Members, stacking: Stacking, plan: Plan
) -> tuple[Offsets, dict[int, Floats]]:
    """Each member's best size, and its predictions for the held-out rows."""
    sample, risks = parts.sample, parts.stacked.risks
    leaves = forest.leaf_sizes(sample, _least_leaf(sample))
    splits = _splits(sample, leaves)
    choosing = {member: (leaves, parts.kernels(member, splits)) for member in (_ADJUSTED, _PLAIN)}
    if len(sample) <= _MOST_ROWS_FOR_KNN:
        ks = neighbor_grid(min(len(sample) - 1, 512), sample)
        choosing[_KNN] = ks, parts.search().family(ks)
    sizes, predictions = np.ones(3, np.int64), {}
    for member, (candidates, family) in choosing.items():
        each = stacking.predictions([Trained(family, sample)])
        best = stacking.best(each, np.eye(len(each)))
        sizes[member], predictions[member] = candidates[best], each[best]
    held_out: Any = range(risks.folds.count) if plan.validation is None else [None]
    fits = [Trained(parts.hazards(risks, fold).alone(), sample) for fold in held_out]
    return sizes, predictions | {_COX: stacking.predictions(fits)[0]}


def _choose_shares(
    parts: _Members, stacking: Stacking, predictions: dict[int, Floats], plan: Plan
) -> tuple[Floats, Floats]:
    """The members' shares, and their scores."""
    sample, tried, stack = parts.sample, list(predictions), np.stack(list(predictions.values()))
    shares, scores = np.zeros(len(MEMBERS)), np.full(len(MEMBERS), np.nan)
    few = 1 / (1 + (sample.event.sum() / _EVENTS_HALFWAY) ** 2)
    usual = (few * _SHARES_WITH_FEW_EVENTS + (1 - few) * _SHARES_WITH_MANY_EVENTS)[tried]
    usual /= usual.sum()
    shares[tried] = stacking.shares(stack, usual)
    scores[tried] = stacking.scores(stack, np.eye(len(tried)))
    shares[shares < _NEGLIGIBLE_SHARE] = 0
    # Every prediction has neighbors to show.
    shares[_ADJUSTED] = max(shares[_ADJUSTED], _NEGLIGIBLE_SHARE)
    shares /= shares.sum()
    if plan.criterion != "ibs":
        return shares, scores
    overall = stacking.predictions([Trained(parts.overall.alone(), sample)])
    scores[_OVERALL] = stacking.scores(overall, np.eye(1))[0]
    doubt = stacking.chance_of_noise(np.tensordot(usual, stack, 1), overall[0])
    if doubt >= _NEGLIGIBLE_SHARE:
        shares[_OVERALL] = min(doubt, _MOST_OVERALL_SHARE)
        shares[:_OVERALL] *= 1 - shares[_OVERALL]
    return shares, scores
