"""What a model holds, with its training rows or without them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any, TypeVar

import polars as pl

from survneighbors.curves.ranking import Ranking
from survneighbors.errors import warn
from survneighbors.fitting.fitted import Fitted, fit_method
from survneighbors.fitting.training import Training
from survneighbors.fitting.training_outline import TrainingOutline
from survneighbors.methods.base import Method
from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.state import State
from survneighbors.selection.plan import Plan
from survneighbors.table.causes import Cause, cause_column, cause_number
from survneighbors.table.columns import Columns
from survneighbors.table.counts import separation_state
from survneighbors.table.features import blank_positions
from survneighbors.table.sample import ASK_THE_OWNER, Sample, rows_needed
from survneighbors.table.times import as_written, time_in, time_list

Result = TypeVar("Result")


class Predictor(ABC):
    corrections: Mapping[str, str] = {}
    """By question, what a model from an older file must say of a fault corrected since."""

    def __init__(self, training: TrainingOutline, fitted: Fitted, plan: Plan) -> None:
        self.training, self.fitted, self.estimator = training, fitted, fitted.estimator
        self.sample = fitted.estimator.sample
        self.plan = replace(plan, validation=None, workers=replace(plan.workers, executor=None))
        self.label_rule = fitted.method.needs_of_fit.label_rule(training.columns.missing)

    def whole(self, what: str, remedy: str = ASK_THE_OWNER) -> "WholePredictor":
        """This model, for `what` needs its training rows."""
        raise rows_needed(what, remedy)

    @abstractmethod
    def saved(self) -> tuple[State, dict[str, Any]]:
        """The arrays of its file, and what it adds to the manifest."""

    def warn_if_corrected(self, question: str) -> None:
        if question in self.corrections:
            warn(self.corrections[question])

    def for_own_rows(self) -> "WholePredictor":
        return self.whole("A call without a table", "Pass a table of other rows")

    def imputing_labels(self) -> "Predictor":
        lenient = copy(self)
        lenient.label_rule = self.method.needs_of_fit.label_rule("impute")
        return lenient

    @property
    def method(self) -> Method:
        return self.fitted.method

    @property
    def columns(self) -> Columns:
        return self.training.columns

    @property
    def horizon(self) -> float:
        return self.plan.horizon_for(self.sample)

    def time(self, name: str, value: Any) -> float:
        return time_in(name, value, self.training.time_type)

    def times(self, values: Any) -> Floats:
        return self.as_trained(time_list("times", values, durations=self.training.durations))

    def as_trained(self, times: Floats) -> Floats:
        """At the precision of the training rows' times, so that each finds its own events."""
        return as_written(times, self.training.time_type)

    def cause(self, cause: Cause | None) -> int:
        return cause_number(self.columns.causes, cause)

    def cause_or_any(self, cause: Cause | None) -> int | None:
        return None if cause is None else self.cause(cause)

    def causes(self, cause: Cause | None) -> list[int]:
        """The one that is named, or else all."""
        return list(range(self.sample.causes)) if cause is None else [self.cause(cause)]

    def with_causes(self, table: pl.DataFrame, numbers: Any, place: int = 0) -> pl.DataFrame:
        """With a column `cause`, if the model has causes."""
        if self.columns.causes is None:
            return table
        return table.insert_column(place, cause_column(self.columns.causes, numbers))

    def by_cause(
        self, cause: Cause | None, table_for: Callable[[int], pl.DataFrame]
    ) -> pl.DataFrame:
        tables = {number: table_for(number) for number in self.causes(cause)}
        return pl.concat(self.with_causes(table, [at] * len(table)) for at, table in tables.items())


class WholePredictor(Predictor):
    training: Training
    sample: Sample

    def __init__(self, training: Training, fitted: Fitted, plan: Plan) -> None:
        super().__init__(training, fitted, plan)
        self._kept: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    def kept(self, name: str, compute: Callable[[], Result]) -> Result:
        """A costly result, computed on first use. It is neither saved nor pickled."""
        if name not in self._kept:
            self._kept[name] = compute()
        return self._kept[name]

    def whole(self, what: str, remedy: str = ASK_THE_OWNER) -> "WholePredictor":
        return self

    def saved(self) -> tuple[State, dict[str, Any]]:
        of_rows = Ranking.of(self.sample).state() | separation_state(self.sample)
        sample = self.training.sample
        return (
            self.estimator.state() | self.estimator.tail_state() | of_rows,
            {"frequencies": sample.frequencies, "blanks": blank_positions(sample.features)},
        )

    def refit(self, rows: Sample) -> Fitted:
        """The whole fit again, tuning included, on rows that chance has made."""
        recipe = self.fitted.recipe if rows.clusters > 1 else self.method
        folds = max(min(self.plan.folds, rows.clusters), 2)
        plan = replace(self.plan.within_task(), folds=folds, resampled=True)
        return fit_method(recipe.limited_to(recipe.needs_of_fit.rows(rows)), rows, plan)
