"""What a model holds, and how it turns rows into queries and works through them."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from survneighbors.curves.forecast import Forecast
from survneighbors.curves.paths import Paths
from survneighbors.errors import InputError, Notices, counted, warn
from survneighbors.fitting.fitted import Fitted, fit_method
from survneighbors.fitting.training import Training
from survneighbors.methods.base import Method
from survneighbors.runtime.arrays import Flags, Floats, Offsets
from survneighbors.selection.plan import Plan
from survneighbors.table.causes import Cause, cause_column, cause_number
from survneighbors.table.columns import Columns
from survneighbors.table.features import encode
from survneighbors.table.missing import complete, unseen_warning
from survneighbors.table.sample import NEW_SUBJECT, Queries, Sample, rows_needed
from survneighbors.table.times import ROUND_OFF, as_written, time_in, time_list

Result = TypeVar("Result")

_SLIGHT_GAP = 0.05
"""Of follow-up. Every stratum but one ends before the tail begins."""


class Request(NamedTuple):
    queries: Queries
    incomplete: Flags
    """The rows whose predictions are null under `missing="drop"`."""
    paths: Paths | None = None
    given: Floats | None = None
    """For each curve, the time that its subject is known to have reached."""
    entries: Floats | None = None
    """Along paths, when each query enters."""

    @property
    def count(self) -> int:  # type: ignore[override]
        """The curves asked for."""
        return len(self.incomplete) if self.paths is None else len(self.paths.offsets) - 1

    def take(self, rows: Any) -> "Request":
        given = None if self.given is None else self.given[rows]
        return Request(self.queries.take(rows), self.incomplete[rows], None, given)


class Predictor:
    saved_format: int | None = None
    """That of the file which it was loaded from."""

    def __init__(self, training: Training, fitted: Fitted, plan: Plan) -> None:
        self.training, self.fitted, self.estimator = training, fitted, fitted.estimator
        self.sample = fitted.estimator.sample
        self.plan = replace(plan, validation=None, workers=replace(plan.workers, executor=None))
        self.label_rule = fitted.method.needs.label_rule(training.columns.missing)
        self._kept: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    def kept(self, name: str, compute: Callable[[], Result]) -> Result:
        """A costly result, computed on first use. It is neither saved nor pickled."""
        if name not in self._kept:
            self._kept[name] = compute()
        return self._kept[name]

    def require_rows(self, what: str, *remedy: str) -> None:
        if not self.sample.has_rows:
            raise InputError(rows_needed(what, *remedy))

    def own_frame(self) -> pl.DataFrame:
        """For a call that is given no table."""
        self.require_rows("A call without a table", "Pass a table of other rows")
        return self.training.frame

    def refit(self, rows: Sample) -> Fitted:
        """The whole fit again, tuning included, on rows that chance has made."""
        recipe = self.fitted.recipe if rows.clusters > 1 else self.method
        folds = max(min(self.plan.folds, rows.clusters), 2)
        plan = replace(self.plan.within_task(), folds=folds, resampled=True)
        return fit_method(recipe.limited_to(recipe.needs.rows(rows)), rows, plan)

    def imputing_labels(self) -> "Predictor":
        lenient = copy(self)
        lenient.label_rule = self.method.needs.label_rule("impute")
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

    def check_reach(self, times: Floats, notices: Notices) -> None:
        last = self.sample.grid[-1]
        if self.estimator.tail is None and (late := times > last * (1 + ROUND_OFF)).any():
            what = (
                "The training rows end" if self.sample.has_rows else "This model's follow-up ends"
            )
            notices.once(
                "past the training rows",
                f"{what} at time {last:g}, so the curves are only held flat from "
                f"there to {times[late].max():g}. Ask for times up to {last:g}, or fit with "
                'tail="weibull".',
            )

    def check_strata(self, request: Request, times: Floats, notices: Notices) -> None:
        """A stratum's curves are flat from its own last time to that of all rows."""
        if (ends := self.estimator.stratum_ends(request.queries)) is None:
            return
        rows = np.arange(len(ends)) if request.paths is None else request.paths.offsets[1:] - 1
        first, last = self.sample.grid[[0, -1]]
        gaps = np.minimum(np.fmax.reduce(times, axis=1, initial=0), last) - ends[rows]
        slack = _SLIGHT_GAP * (last - first) if self.estimator.tail else ROUND_OFF * last
        if len(late := rows[(gaps > slack) & ~request.incomplete[rows]]):
            position = self.sample.stratum_position or 0
            levels, values = request.queries.features[position].levels, request.queries.values
            notices.once(
                "past a stratum",
                f"The training rows of the stratum {levels[int(values[late[0], position])]!r} "
                f"end at time {ends[late[0]]:g}, so its curves are only held flat from there to "
                f"{last:g}. Ask for earlier times, or merge that stratum with another.",
            )

    def request(self, columns: Sequence[pl.Series], notices: Notices) -> Request:
        features, rule = self.training.features_for(columns), self.label_rule
        values, incomplete, unseen = complete(
            features, encode(features, columns), self.training.sample, self.columns.missing, rule
        )
        if unseen:
            notices.once(repr(unseen), unseen_warning(unseen, rule))
        left_out = np.full(len(values), NEW_SUBJECT, np.int32)
        return Request(Queries(features, values, left_out), incomplete)

    def blocks(
        self,
        request: Request,
        work: Callable[[Forecast, slice], Result],
        extra_width: int = 0,
        copies: Offsets | None = None,
    ) -> Iterator[Result]:
        """`work` on each block's forecast and its slice of the curves.

        `copies` says for how many rows each query stands, for the count in a warning.
        """
        paths, extra_width = request.paths, extra_width + len(request.queries.features) // 4

        def run(block: slice) -> tuple[Result, int]:
            rows = block if paths is None else paths.rows(block)
            forecast = self.estimator.answer(request.queries.take(rows))
            forecast.undefined = forecast.undefined | request.incomplete[rows]
            lonely = forecast.fell_back & ~forecast.undefined
            return work(forecast, block), int(
                (lonely if copies is None else lonely * copies[rows]).sum()
            )

        width = (
            (self.estimator.width + extra_width) * len(request.incomplete) / (request.count or 1)
        )
        fell_back = 0
        for result, count in self.plan.workers.blocks(run, request.count, width):
            fell_back += count
            yield result
        if fell_back:
            warn(fallback_warning(fell_back))


def fallback_warning(count: int) -> str:
    return (
        f"{counted(count, 'row')} had no neighbor within h, and got the overall curve "
        '(n_effective is 0). Fit with a larger h=, with sn.KNN(), or with empty="null".'
    )
