"""The methods that can do without their rows: how each is summed up, and made again from that."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import polars as pl

from survneighbors.curves.cross_fitted import CrossFittedHazards
from survneighbors.curves.estimator import Estimator
from survneighbors.errors import InputError
from survneighbors.fitting.fitted import Fitted
from survneighbors.methods.auto import Auto
from survneighbors.methods.base import Method
from survneighbors.methods.boosted_cox import BoostedCox
from survneighbors.methods.cox import Cox
from survneighbors.methods.forest import Forest
from survneighbors.regression.cross_fitting import EqualRisks, Folds
from survneighbors.risks.stack import restore_folds
from survneighbors.runtime.state import State, part_of, prefixed
from survneighbors.storage.rowless.boosted import StoredBoosting, boosted_state
from survneighbors.storage.rowless.cox import StoredCox, cox_state
from survneighbors.storage.rowless.default import (
    default_choices,
    default_state,
    refuse_former_blend,
    stored_default,
)
from survneighbors.storage.rowless.hazards import StoredRiskHazards, baseline_state
from survneighbors.storage.rowless.kernels import kernel_state, stored_kernel
from survneighbors.storage.rowless.outline import StoredOutline
from survneighbors.storage.rowless.source import Source
from survneighbors.trees.forecasts import GrownForest


def _original_choices(original: Fitted, _: Fitted) -> tuple[pl.DataFrame, str]:
    return original.selection, original.account


class Form(NamedTuple):
    state: Callable[[Source, Any], State]
    restore: Callable[[StoredOutline, State], Estimator]
    check: Callable[[Estimator], None] = lambda _: None
    choices: Callable[[Fitted, Fitted], tuple[pl.DataFrame, str]] = _original_choices
    """The selection and its account, from the model's fit and from the one that is summed up."""


def _boosted_cox_state(source: Source, hazards: Any) -> State:
    min_leaf: Any = cast(BoostedCox, source.method).min_leaf
    baseline = prefixed("baseline", baseline_state(source, hazards, 2))
    return baseline | boosted_state(source, hazards.risks, min_leaf)


def _stored_boosted_cox(outline: StoredOutline, state: State) -> Estimator:
    risks = StoredBoosting(restore_folds(outline, 0, state), state)
    return StoredRiskHazards(outline, part_of("baseline", state), 2, risks)


def _forest_state(source: Source, forest: GrownForest) -> State:
    overall = CrossFittedHazards(EqualRisks(Folds(source.sample, 0)))
    baseline = prefixed("baseline", baseline_state(source, overall, 1))
    return baseline | kernel_state(source, forest.ensemble, overall, detail=2)


def _stored_forest(outline: StoredOutline, state: State) -> Estimator:
    equal = EqualRisks(Folds(outline, 0))
    return stored_kernel(StoredRiskHazards(outline, part_of("baseline", state), 1, equal), state)


FORMS: dict[type[Method], Form] = {
    Auto: Form(default_state, stored_default, refuse_former_blend, default_choices),
    Cox: Form(cox_state, StoredCox),
    BoostedCox: Form(_boosted_cox_state, _stored_boosted_cox),
    Forest: Form(_forest_state, _stored_forest),
}


def form_of(method: Method) -> Form:
    if type(method) not in FORMS:
        able = ", ".join(each.__name__ for each in FORMS)
        raise InputError(
            f"{type(method).__name__} makes each curve from its training rows, so it cannot do "
            f"without them. These methods can: {able}."
        )
    return FORMS[type(method)]
