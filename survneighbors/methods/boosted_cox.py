"""Gradient boosting of the Cox loss."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, cast

from survneighbors.curves.cross_fitted import CrossFittedHazards
from survneighbors.curves.estimator import Estimator
from survneighbors.curves.ties import coarse_cause_warnings
from survneighbors.errors import InputError, positive_number, whole_number
from survneighbors.methods.base import Choice, Method, OwnChoices, optional
from survneighbors.risks.boosting.ensemble import BoostedRisks
from survneighbors.risks.boosting.rounds import boost
from survneighbors.risks.stack import BOOSTING, folds_for, restore_folds
from survneighbors.runtime.state import State
from survneighbors.selection.plan import Plan
from survneighbors.table.sample import Sample

_MOST_DEPTH = 16


def _checked_rate(value: Any) -> float:
    if positive_number("learning_rate", value) > 1:
        raise InputError(f"learning_rate must be at most 1, not {value!r}.")
    return float(value)


def _checked_depth(value: Any) -> int:
    if whole_number("max_depth", value) > _MOST_DEPTH:
        raise InputError(f"max_depth must be at most {_MOST_DEPTH} in boosting, not {value!r}.")
    return int(value)


@dataclass(frozen=True)
class BoostedCox(Method):
    """S(t | x) = exp(−H₀(t) r(x)), where log r is a sum of trees fitted to Cox's likelihood.

    The trees are boosted once for each fold of a cross-validation, and a new subject gets the
    mean of those fits. Each competing cause has its own. A list for any parameter gives its
    candidates.

    Args:
        rounds: The number of trees. By default boosting stops when held-out rows no longer gain.
        learning_rate: The share of its Newton step that each tree takes.
        max_depth: 1 gives an additive model; each further level lets one more feature interact.
        min_leaf: About the fewest subjects in a leaf.
    """

    rounds: Choice[int] | None = None
    learning_rate: Choice[float] = BOOSTING.learning_rate
    max_depth: Choice[int] = BOOSTING.max_depth
    min_leaf: Choice[int] = BOOSTING.min_leaf

    _checks: ClassVar = {
        "rounds": optional(partial(whole_number, "rounds")),
        "learning_rate": _checked_rate,
        "max_depth": _checked_depth,
        "min_leaf": partial(whole_number, "min_leaf"),
    }
    can_answer: ClassVar = frozenset({"competing risks"})
    _draws_subjects: ClassVar = True

    def own_choices(self, trained: Estimator, plan: Plan) -> OwnChoices:
        if self.rounds is not None:
            return OwnChoices()
        return OwnChoices(f"{cast(BoostedRisks, trained.risks).rounds} rounds, by early stopping")

    def train_on(self: Any, sample: Sample, plan: Plan) -> Estimator:
        settings = BOOSTING._replace(
            max_depth=self.max_depth,
            learning_rate=self.learning_rate,
            min_leaf=self.min_leaf,
            rounds=self.rounds or BOOSTING.rounds,
            early_stopping=self.rounds is None,
        )
        folds = folds_for(sample, plan.seed)
        risks = boost(folds, settings, plan.seed, plan.workers)
        folds.release()
        return CrossFittedHazards(risks)

    def warnings_about(self, sample: Sample) -> Iterator[str]:
        return coarse_cause_warnings(sample)

    def restore_from(self, sample: Sample, plan: Plan, state: State) -> Estimator:
        return CrossFittedHazards(
            BoostedRisks.restore(restore_folds(sample, plan.seed, state), state)
        )
