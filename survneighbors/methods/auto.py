"""The default: a blend of a forest kernel, two k-NN estimators and a ridge Cox model."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import polars as pl

from survneighbors.curves.blend import Blend
from survneighbors.curves.estimator import Estimator, State, stored
from survneighbors.methods.base import Fitted, Method
from survneighbors.methods.distance_based import most_neighbors
from survneighbors.methods.forest import ForestKernel
from survneighbors.methods.knn import powers_of_two
from survneighbors.methods.ranked import RankedCox, RankedKNN, RankedSearch, Ranks
from survneighbors.metrics.censoring import Censoring
from survneighbors.runtime.arrays import Floats
from survneighbors.selection.holdout import Holdout
from survneighbors.selection.plan import Plan
from survneighbors.selection.stacking import Stacking
from survneighbors.selection.validation import MOST_SCORED, shuffled_subjects
from survneighbors.table.frames import nullable
from survneighbors.table.sample import Sample

MEMBERS = ("forest kernel", "k-NN", "Cox-scaled k-NN", "ridge Cox")
_FOREST = ForestKernel(weighting="leaf")
_PENALTIES = (256.0, 64.0, 16.0, 4.0, 1.0)
_EVENTS_FOR_HALF_TRUST = 200
"""With this many events, the shares lie halfway between equal and the best fitting."""


@dataclass(frozen=True)
class Auto(Method):
    """The default: a weighted mean of four curves, with nothing to set.

    They come from a `ForestKernel` with leaf weights; a ridge `Cox` model on the features and
    their ranks; a triangle `KNN` on the ranks; and another in which each rank is scaled by its
    feature's effect in that Cox model.
    The penalty, both k and the shares are fitted on leave-one-out and out-of-bag scores, and on
    small tables the shares are shrunk towards equal. `model.selection` shows them all.
    `model.neighbors` gives the rows behind the first three curves; the Cox share has none.
    Where features change over time, the mean is taken of the hazards.
    """

    _answers: ClassVar = frozenset({"neighbors", "leaves", "conditional censoring"})

    def _fit(self, sample: Sample, plan: Plan) -> Fitted:
        blend, scores = _learn(sample, plan)
        knns, penalty = blend.choices.k.tolist(), float(blend.choices.penalty)
        selection = pl.DataFrame(
            {
                "member": MEMBERS,
                "k": [None, *knns, None],
                "penalty": [None, None, None, penalty],
                "share": blend.shares,
                plan.criterion: nullable("", scores),
                "selected": [True] * len(MEMBERS),
            }
        )
        shares = ", ".join(
            f"{name} {share:.0%}" for name, share in zip(MEMBERS, blend.shares, strict=True)
        )
        judged = "leave-one-out" if plan.validation is None else "validation"
        account = f"{shares}; by {judged} {plan.criterion}. The Cox share has no neighbors"
        return Fitted(self, blend, selection, account)

    def _train(self, sample: Sample, plan: Plan) -> Estimator:
        return _learn(sample, plan)[0]

    def _restore(self, sample: Sample, plan: Plan, state: State) -> Estimator:
        choices = _Choices(
            stored(state, "k", np.int64, (2,)),
            stored(state, "penalty", np.float64, ()),
            stored(state, "emphasis", np.float64, (2, len(sample.features))),
            stored(state, "shares", np.float64, (len(MEMBERS),)),
        )
        emphasis, shares = choices.emphasis, choices.shares
        if (emphasis < 0).any() or emphasis.max() > 1 or choices.k.max() > len(sample):
            raise ValueError("a k-NN member does not fit the training rows")
        if (shares <= 0).any() or abs(shares.sum() - 1) > 1e-9:
            raise ValueError("the shares do not sum to 1")
        ranks = Ranks(sample)
        knns = [
            RankedKNN(RankedSearch(ranks, row, plan), k)
            for k, row in zip(choices.k, emphasis, strict=True)
        ]
        cox = RankedCox(ranks, float(choices.penalty), plan, state)
        return _AutoBlend(sample, [_FOREST._restore(sample, plan, state), *knns, cox], choices)


class _Choices(NamedTuple):
    k: np.ndarray
    penalty: Floats
    emphasis: Floats
    """For each k-NN member, what each standardized rank is multiplied by."""
    shares: Floats


class _AutoBlend(Blend):
    def __init__(self, sample: Sample, members: list[Estimator], choices: _Choices) -> None:
        super().__init__(sample, members, choices.shares)
        self.choices = choices

    def state(self) -> State:
        return self.members[0].state() | self.members[-1].state() | self.choices._asdict()


def _holdout(given: Sample, sample: Sample, plan: Plan) -> Holdout:
    judging = Censoring(sample), plan.horizon_for(sample), plan
    if plan.validation is not None:
        return Holdout.of_new_rows(sample, plan.validation.imputed(given), *judging)
    scored = sample.take(shuffled_subjects(sample, plan) < MOST_SCORED)
    return Holdout.of_training_rows(sample, scored, *judging)


def _learn(given: Sample, plan: Plan) -> tuple[_AutoBlend, Floats]:
    sample = given.imputed(given)
    holdout = _holdout(given, sample, plan)
    forest = _FOREST._completed(sample, plan).candidates[0]._train(sample, plan)
    stacking = Stacking(holdout, forest)
    predictions = [stacking.predictions(forest.alone())[0]]

    def choose(candidates: Floats) -> int:
        best = stacking.best(candidates, np.eye(len(candidates)))
        predictions.append(candidates[best])
        return best

    ranks = Ranks(sample)
    coxes = [RankedCox(ranks, penalty, plan) for penalty in _PENALTIES]
    chosen = choose(np.concatenate([stacking.predictions(cox.alone()) for cox in coxes]))
    effects = coxes[chosen].effects()
    emphasis = np.stack([np.ones(len(effects)), effects / (effects.max() or 1.0)])

    grid = powers_of_two(min(len(sample) - 1, most_neighbors(len(sample))))
    knns, ks = [], []
    for row in emphasis:
        search = RankedSearch(ranks, row, plan)
        ks.append(grid[choose(stacking.predictions(search.family(grid)))])
        knns.append(RankedKNN(search, ks[-1]))

    members = np.stack([predictions[0], *predictions[2:], predictions[1]])
    events = holdout.ipcw.rows.event.sum()
    trust = events / (events + _EVENTS_FOR_HALF_TRUST)
    shares = trust * stacking.best_shares(members) + (1 - trust) / len(MEMBERS)
    choices = _Choices(np.array(ks, np.int64), np.array(_PENALTIES[chosen]), emphasis, shares)
    blend = _AutoBlend(sample, [forest, *knns, coxes[chosen]], choices)
    return blend, stacking.scores(members, np.eye(len(MEMBERS)))
