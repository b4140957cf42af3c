"""The default: a blend of a forest kernel, k-NN and a ridge Cox model."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import polars as pl

from survneighbors.curves.blend import Blend, stored_shares
from survneighbors.curves.cross_fitted import CrossFittedHazards
from survneighbors.curves.estimator import Estimator, State, stored
from survneighbors.methods.base import Fitted, Method
from survneighbors.methods.distance_based import most_neighbors
from survneighbors.methods.forest import ForestKernel
from survneighbors.methods.former_auto import holds_former_blend, restore_former_blend
from survneighbors.methods.knn import powers_of_two
from survneighbors.methods.ranked import RankedKNN, RankedSearch
from survneighbors.regression.cross_fitting import Folds
from survneighbors.regression.ridge import Design, RidgeCox, fit_ridge
from survneighbors.runtime.arrays import Floats
from survneighbors.selection.folds import cluster_places, first_subjects
from survneighbors.selection.holdout import Holdout, Trained, censoring_and_horizon
from survneighbors.selection.plan import Plan
from survneighbors.selection.stacking import Stacking
from survneighbors.table.frames import nullable
from survneighbors.table.ranks import Ranks
from survneighbors.table.sample import Sample

MEMBERS = ("forest kernel", "k-NN", "ridge Cox")
_FOREST = ForestKernel()
_EVENTS_FOR_HALF_TRUST = 200
"""With this many events, the shares lie halfway between equal and the best fitting."""


@dataclass(frozen=True)
class Auto(Method):
    """The default: a weighted mean of three curves, with nothing to set.

    They come from a `ForestKernel`, a triangle `KNN` on the features' ranks, and a ridge Cox
    model. The penalty, k and the shares are fitted on predictions that never saw the row.
    `model.selection` shows them all.
    """

    _answers: ClassVar = frozenset(
        {"neighbors", "leaves", "conditional censoring", "competing risks"}
    )

    def _fit(self, sample: Sample, plan: Plan) -> Fitted:
        blend, penalty, scores = _learn(sample, plan)
        selection = pl.DataFrame(
            {
                "member": MEMBERS,
                "k": [None, int(blend.choices.k), None],
                "penalty": [None, None, penalty],
                "share": blend.shares,
                plan.criterion: nullable("", scores),
                "selected": [True] * len(MEMBERS),
            }
        )
        shares = ", ".join(
            f"{name} {share:.0%}" for name, share in zip(MEMBERS, blend.shares, strict=True)
        )
        judged = "held-out" if plan.validation is None else "validation"
        account = f"{shares}; by {judged} {plan.criterion}. The Cox share has no neighbors"
        return Fitted(self, blend, selection, account, self)

    def _train(self, sample: Sample, plan: Plan) -> Estimator:
        return _learn(sample, plan)[0]

    def _restore(self, sample: Sample, plan: Plan, state: State) -> Estimator:
        if holds_former_blend(state):
            return restore_former_blend(sample, plan, state)
        ranks, folds = Ranks.learn(sample), Folds(sample, plan.seed)
        design = Design(sample, ranks)
        choices = _Choices(
            stored(state, "k", np.int64, ()),
            stored(state, "ridge", np.float64, (design.size + 1, sample.causes, folds.count)),
            stored_shares(state, len(MEMBERS)),
        )
        knn = RankedKNN(RankedSearch(sample, ranks, plan.seed), int(choices.k))
        cox = _hazards(RidgeCox(folds, design, choices.ridge))
        return _AutoBlend(sample, [_FOREST._restore(sample, plan, state), knn, cox], choices)


class _Choices(NamedTuple):
    k: np.ndarray
    ridge: Floats
    shares: Floats


class _AutoBlend(Blend):
    def __init__(self, sample: Sample, members: list[Estimator], choices: _Choices) -> None:
        super().__init__(sample, members, choices.shares)
        self.choices = choices

    def state(self) -> State:
        return self.members[0].state() | self.choices._asdict()


def _hazards(risks: RidgeCox, without_fold: int | None = None) -> Estimator:
    hazards = CrossFittedHazards(risks, without_fold)
    hazards.coarsen()
    return hazards


def _holdout(given: Sample, folds: Folds, plan: Plan) -> Holdout:
    sample = folds.sample
    scoring = *censoring_and_horizon(plan.validation or sample, sample, plan), plan
    if plan.validation is not None:
        return Holdout.of(plan.validation.imputed(given), *scoring)
    scored = sample.take(first_subjects(sample, cluster_places(sample, plan.seed), folds.count))
    return Holdout.of(scored, *scoring).within(sample, folds.of_row).leaving_out(sample)


def _learn(given: Sample, plan: Plan) -> tuple[_AutoBlend, float, Floats]:
    sample = given.imputed(given)
    folds, ranks = Folds(sample, plan.seed), Ranks.learn(sample)
    holdout = _holdout(given, folds, plan)
    forest = _FOREST._completed(sample, plan).candidates[0]._train(sample, plan)
    stacking = Stacking(holdout, Trained(forest.alone(), sample))
    search = RankedSearch(sample, ranks, plan.seed)
    grid = powers_of_two(min(len(sample) - 1, most_neighbors(len(sample))))
    by_k = stacking.predictions([Trained(search.family(grid), sample)])
    best = stacking.best(by_k, np.eye(len(grid)))
    ridge, penalty = fit_ridge(folds, Design(sample, ranks), plan.workers)
    held_out = range(folds.count) if plan.validation is None else [None]
    members = np.stack(
        [
            stacking.predictions([Trained(forest.alone(), sample)])[0],
            by_k[best],
            stacking.predictions([Trained(_hazards(ridge, f).alone(), sample) for f in held_out])[
                0
            ],
        ]
    )
    events = holdout.rows.event.sum()
    trust = events / (events + _EVENTS_FOR_HALF_TRUST)
    shares = trust * stacking.best_shares(members) + (1 - trust) / len(MEMBERS)
    choices = _Choices(np.array(grid[best], np.int64), ridge.coefficients, shares)
    blend = _AutoBlend(sample, [forest, RankedKNN(search, grid[best]), _hazards(ridge)], choices)
    return blend, penalty[0], stacking.scores(members, np.eye(len(MEMBERS)))
