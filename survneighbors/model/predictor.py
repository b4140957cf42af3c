"""What a model holds, and how it turns rows into queries and works through them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from survneighbors.curves.forecast import Forecast
from survneighbors.curves.paths import Paths
from survneighbors.errors import counted, warn
from survneighbors.methods.base import Fitted, Method
from survneighbors.model.training import Training
from survneighbors.runtime.arrays import Flags, Floats
from survneighbors.selection.plan import Plan
from survneighbors.table.columns import Columns
from survneighbors.table.features import Feature, encode, extend, refuse_missing
from survneighbors.table.sample import NEW_SUBJECT, Queries
from survneighbors.table.times import time_list, time_value

Result = TypeVar("Result")


class Request(NamedTuple):
    queries: Queries
    incomplete: Flags
    """The rows whose predictions are null under `missing="drop"`."""
    paths: Paths | None = None

    @property
    def count(self) -> int:  # type: ignore[override]
        """The curves asked for."""
        return len(self.incomplete) if self.paths is None else len(self.paths.offsets) - 1

    def take(self, rows: Any) -> "Request":
        return Request(self.queries.take(rows), self.incomplete[rows])


class Predictor:
    def __init__(self, training: Training, fitted: Fitted, plan: Plan) -> None:
        self.training, self.fitted, self.estimator = training, fitted, fitted.estimator
        self.sample = fitted.estimator.sample
        self.plan = replace(plan, validation=None, workers=replace(plan.workers, executor=None))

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
        return time_value(name, value, durations=self.training.durations)

    def times(self, values: Any) -> Floats:
        return time_list("times", values, durations=self.training.durations)

    def features_for(self, columns: Sequence[pl.Series]) -> tuple[Feature, ...]:
        features = self.sample.features
        # A user's distance function can measure labels that no training row had.
        if callable(getattr(self.method, "metric", None)):
            return tuple(map(extend, features, columns))
        return features

    def request(self, columns: Sequence[pl.Series]) -> Request:
        features = self.features_for(columns)
        values = encode(features, columns)
        if self.columns.missing == "error":
            refuse_missing(features, values)
        incomplete = np.isnan(values.sum(axis=1)) & (self.columns.missing == "drop")
        left_out = np.full(len(values), NEW_SUBJECT, np.int32)
        return Request(Queries(features, self.training.sample.fill(values), left_out), incomplete)

    def blocks(
        self,
        request: Request,
        work: Callable[[Forecast, slice], Result],
        extra_width: int = 0,
        *,
        on_fallback: Callable[[int], None] | None = None,
    ) -> Iterator[Result]:
        """`work` on each block's forecast and its slice of the curves.

        A caller that handles `on_fallback` itself runs inside polars, and shows no progress.
        """
        paths = request.paths

        def run(block: slice) -> tuple[Result, int]:
            rows = block if paths is None else paths.rows(block)
            forecast = self.estimator.forecast(request.queries.take(rows))
            forecast.undefined = forecast.undefined | request.incomplete[rows]
            return work(forecast, block), int((forecast.fell_back & ~forecast.undefined).sum())

        workers = self.plan.workers
        workers = replace(workers, progress=False) if on_fallback else workers
        width = (
            (self.estimator.width + extra_width) * len(request.incomplete) / (request.count or 1)
        )
        fell_back = 0
        for result, count in workers.blocks(run, request.count, width):
            fell_back += count
            yield result
        if fell_back:
            (on_fallback or warn_of_fallback)(fell_back)


def warn_of_fallback(count: int) -> None:
    warn(
        f"{counted(count, 'row')} had no neighbor within h, and got the overall curve "
        '(n_effective is 0). Use a larger h or KNN, or choose empty="null" or "one".'
    )
