"""The default: a relative risk learned from all rows, corrected and blended with neighbors."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np
import polars as pl

from survneighbors.curves.blend import stored_shares
from survneighbors.curves.estimator import Estimator
from survneighbors.methods import forest
from survneighbors.methods.base import Method, OwnChoices
from survneighbors.methods.knn import neighbor_grid
from survneighbors.risks.blend import (
    ADJUSTED,
    COX,
    MEMBERS,
    NEAREST,
    OVERALL,
    PLAIN,
    AutoBlend,
    Choices,
    Members,
    Smoothing,
    listed,
)
from survneighbors.risks.stack import (
    PARTS,
    folds_for,
    in_periods,
    restore_folds,
    restore_stacked_risks,
    stack_risks,
)
from survneighbors.runtime.arrays import Floats, Offsets
from survneighbors.runtime.state import State, stored
from survneighbors.selection.holdout import Trained, out_of_bag_holdout
from survneighbors.selection.plan import Plan
from survneighbors.selection.stacking import Stacking
from survneighbors.table.frames import nullable
from survneighbors.table.ranks import Ranks
from survneighbors.table.sample import Sample
from survneighbors.trees.ensemble import Trees
from survneighbors.trees.leaf_sizes import default_min_leaf, leaf_sizes, smallest_split
from survneighbors.trees.saving import trees_from_state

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

    can_answer: ClassVar = frozenset(
        {"neighbors", "leaves", "conditional censoring", "competing risks"}
    )
    _draws_subjects: ClassVar = True

    def own_choices(self, trained: Estimator, plan: Plan) -> OwnChoices:
        blend = cast(_ScoredBlend, trained)
        (*leaves, k), shares = blend.choices.sizes.tolist(), blend.choices.shares
        columns = {
            "member": MEMBERS,
            "k": [None, None, k, None, None],
            "min_leaf": [*leaves, None, None, None],
            "penalty": [None, None, None, blend.penalty, None],
            "share": shares,
            plan.criterion: nullable("", blend.scores),
            "selected": [True] * len(MEMBERS),
        }
        judged = "held-out" if plan.validation is None else "validation"
        account = (
            f"{listed(MEMBERS, shares)}; by {judged} {plan.criterion}. The relative risk starts "
            f"from {listed(PARTS, blend.stacked.start.weights.mean(axis=1))}. "
            "The Cox share has no neighbors"
        )
        table = pl.DataFrame(columns).filter(pl.col("share") > 0)
        settings = {name: round(share, 3) for name, share in table["member", "share"].rows()}
        return OwnChoices(account, table, settings)

    def train_on(self, sample: Sample, plan: Plan) -> Estimator:
        return _learn(sample, plan)

    def restore_from(self, sample: Sample, plan: Plan, state: State) -> Estimator:
        choices = Choices(
            stored(state, "sizes", np.int64, (3,)),
            stored(state, "smallest_splits", np.int64, (2,)),
            stored_shares(state, len(MEMBERS)),
        )
        if not choices.shares[ADJUSTED] or not 0 < choices.sizes[NEAREST] <= len(sample):
            raise ValueError("a member does not fit the training rows")
        ranks = Ranks.restore(sample, state)
        stacked = restore_stacked_risks(restore_folds(sample, plan.seed, state), ranks, state)
        trees = trees_from_state(
            state, sample, plan.workers, state["inbag"][0].sum() >= sample.clusters
        )
        smoothing = Smoothing.restore(sample, state)
        return AutoBlend(Members(stacked, trees, ranks, plan, smoothing), choices)


class _ScoredBlend(AutoBlend):
    """With what only the table of the selection shows."""

    def __init__(self, parts: Members, choices: Choices, penalty: float, scores: Floats) -> None:
        super().__init__(parts, choices)
        self.penalty, self.scores = penalty, scores


def _least_leaf(sample: Sample) -> int:
    return max(default_min_leaf(sample), round(sample.headcount**0.5 / 3))


def _splits(sample: Sample, leaves: Iterable[int]) -> list[int]:
    return [smallest_split(leaf, _least_leaf(sample)) for leaf in leaves]


def _grow(sample: Sample, plan: Plan) -> Trees:
    if sample.causes == 1 and sample.event.sum() >= _FEWEST_EVENTS_FOR_PERIODS:
        sample = in_periods(sample)
    trees = max(_SUBJECTS_IN_ALL_TREES // sample.subjects, _FEWEST_TREES)
    share = min(_MOST_DRAWS / sample.clusters, 1.0)
    method: Any = forest.Forest(
        min(trees, forest.default_trees(1) // 2),
        min_leaf=max(round(share * _least_leaf(sample)), 1),
    )
    return method.candidate_grid(sample, plan).candidates[0]._grow(sample, plan, share)


def _learn(sample: Sample, plan: Plan) -> AutoBlend:
    folds, ranks = folds_for(sample, plan.seed), Ranks.learn(sample)
    stacked, penalties = stack_risks(folds, ranks, plan.seed, plan.workers)
    folds.release()
    parts = Members(stacked, _grow(sample, plan), ranks, plan, Smoothing.learn(sample))
    holdout = out_of_bag_holdout(sample, plan)
    if plan.validation is None:
        holdout = holdout.within(sample, folds.of_row)
    widest = parts.kernel(PLAIN, _splits(sample, leaf_sizes(sample, _least_leaf(sample)))[-1])
    stacking = Stacking(holdout, Trained(widest.forest.alone(), sample))
    sizes, predictions = _try_members(parts, stacking, plan)
    shares, scores = _choose_shares(parts, stacking, predictions, plan)
    choices = Choices(sizes, np.array(_splits(sample, sizes[:NEAREST]), np.int64), shares)
    return _ScoredBlend(parts, choices, min(penalties), scores)


def _try_members(
    parts: Members, stacking: Stacking, plan: Plan
) -> tuple[Offsets, dict[int, Floats]]:
    """Each member's best size, and its predictions for the held-out rows."""
    sample, risks = parts.sample, parts.stacked.risks
    leaves = leaf_sizes(sample, _least_leaf(sample))
    splits = _splits(sample, leaves)
    choosing = {member: (leaves, parts.kernels(member, splits)) for member in (ADJUSTED, PLAIN)}
    if len(sample) <= _MOST_ROWS_FOR_KNN:
        ks = neighbor_grid(min(len(sample) - 1, 512), sample)
        choosing[NEAREST] = ks, parts.search().family(ks)
    sizes, predictions = np.ones(3, np.int64), {}
    for member, (candidates, family) in choosing.items():
        each = stacking.predictions([Trained(family, sample)])
        best = stacking.best(each, np.eye(len(each)))
        sizes[member], predictions[member] = candidates[best], each[best]
    held_out: Any = range(risks.folds.count) if plan.validation is None else [None]
    fits = [Trained(parts.hazards(risks, fold).alone(), sample) for fold in held_out]
    return sizes, predictions | {COX: stacking.predictions(fits)[0]}


def _choose_shares(
    parts: Members, stacking: Stacking, predictions: dict[int, Floats], plan: Plan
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
    shares[ADJUSTED] = max(shares[ADJUSTED], _NEGLIGIBLE_SHARE)
    shares /= shares.sum()
    if plan.criterion != "ibs":
        return shares, scores
    overall = stacking.predictions([Trained(parts.overall.alone(), sample)])
    scores[OVERALL] = stacking.scores(overall, np.eye(1))[0]
    noise = stacking.chance_of_noise(np.tensordot(usual, stack, 1), overall[0])
    if noise >= _NEGLIGIBLE_SHARE:
        shares[OVERALL] = min(noise, _MOST_OVERALL_SHARE)
        shares[:OVERALL] *= 1 - shares[OVERALL]
    return shares, scores
