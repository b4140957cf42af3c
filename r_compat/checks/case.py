"""A model and a table under test, in the forms that the checks need."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import polars as pl

import survneighbors as sn
from r_compat.checks.report import Skipped
from survneighbors.errors import Notices
from survneighbors.fitting.predictor import WholePredictor
from survneighbors.model.model import predictor_of
from survneighbors.predict.requests import request_for
from survneighbors.table.columns import feature_columns
from survneighbors.table.frames import category_numbers

MOST_ROWS_IN_MATRICES = 50_000


@dataclass(frozen=True)
class Case:
    model: sn.Model
    data: pl.DataFrame

    @property
    def predictor(self) -> WholePredictor:
        return predictor_of(self.model).whole("A check against R")

    @property
    def columns(self) -> dict[str, Any]:
        return vars(self.model.columns)

    @property
    def columns_for_r(self) -> dict[str, Any]:
        predictor = self.predictor
        return vars(predictor.columns) | {"frequencies": predictor.sample.frequencies}

    @property
    def separated(self) -> bool:
        """Whether the model drew the subjects of counted rows one by one."""
        return self.predictor.sample.frequencies and self.model.method.needs_of_fit.subjects

    def subject_rows(self) -> tuple[pl.DataFrame, np.ndarray]:
        """The training table as R gets it, and the row of the model's own that each row is."""
        table = self.model.training
        sample = self.predictor.sample
        columns = self.model.columns
        if not self.separated:
            return table, np.arange(len(table))
        if len(sample) > MOST_ROWS_IN_MATRICES:
            raise Skipped(
                f"R repeats counted rows, for {MOST_ROWS_IN_MATRICES:,} subjects at most."
            )
        renewed: dict[str | None, Any] = {
            columns.weights: sample.weight,
            columns.id: sample.subject,
        }
        changes = (pl.Series(name, values) for name, values in renewed.items() if name)
        return table[sample.position].with_columns(changes), sample.position

    @property
    def competing(self) -> bool:
        return len(self.model.columns.causes or ()) > 1

    @property
    def causes(self) -> list[Any]:
        """What `cause=` takes, in turn."""
        return list(self.model.columns.causes or [None])

    def usable(self, table: pl.DataFrame) -> pl.DataFrame:
        """The model's columns, in the rows that count."""
        columns, keep = self.predictor.columns, np.ones(len(table), bool)
        if columns.missing == "drop" or columns.strata:
            request = request_for(self.predictor, feature_columns(table, columns), Notices())
            keep = ~request.incomplete
        if columns.weights and columns.weights in table.schema:
            keep &= table.get_column(columns.weights).to_numpy() > 0
        names = [name for name in self.model.training.columns if name in table.schema]
        return pl.DataFrame({name: table.get_column(name) for name in names}).filter(
            pl.Series(keep)
        )

    def features(self, table: pl.DataFrame) -> pl.DataFrame:
        """Without an id, each row gets its own curve, under the label `row`."""
        return pl.DataFrame(
            {name: table.get_column(name) for name in self.predictor.columns.inputs()}
        )

    def outcomes(self, table: pl.DataFrame) -> pl.DataFrame:
        """`time`, `event`, `cause` (from 1), `weight` and perhaps `entry`, as numbers."""
        columns = self.model.columns
        if any(
            name not in table.schema
            for name in (columns.time, columns.event, columns.entry)
            if name
        ):
            raise Skipped("The table has no outcomes.")
        event = table.get_column(columns.event)
        marks = columns.causes or columns.event_value or (1,)
        if not isinstance(marks[0], str):
            event = category_numbers(event)
        cause = pl.Series(
            [marks.index(value) + 1 if value in marks else 0 for value in event], dtype=pl.Int64
        )
        cause = cause if columns.causes else cause.clip(0, 1)
        weight = (
            table.get_column(columns.weights)
            if columns.weights and columns.weights in table.schema
            else np.ones(len(table))
        )
        named = {
            "time": _days(table.get_column(columns.time)),
            "event": cause > 0,
            "cause": cause,
            "weight": weight,
        }
        if columns.entry is not None:
            named["entry"] = _days(table.get_column(columns.entry))
        return pl.DataFrame(named).cast(pl.Float64)

    def times(self, count: int) -> np.ndarray:
        """Observed times, where an off-by-one would show, spread over the follow-up."""
        observed = self.outcomes(self.usable(self.model.training))["time"].to_numpy()
        return np.unique(np.quantile(observed, np.linspace(0, 1, count), method="lower"))

    def neighbor_matrix(self, model: sn.Model, queries: pl.DataFrame) -> np.ndarray:
        """Each query's weights, over the rows of the training table."""
        found, training, id_name = model.neighbors(queries), model.training, model.columns.id
        if "neighbor_row" in found.schema:
            rows = found["neighbor_row"].to_list()
        else:
            labels = range(len(training)) if id_name is None else training.get_column(id_name)
            position = {label: at for at, label in enumerate(labels)}
            rows = [position[label] for label in found["neighbor"]]
        weights = np.zeros((len(queries), len(training)))
        weights[found["row"].to_numpy(), np.array(rows, np.int64)] = found["weight"].to_numpy()
        return weights


def method_for_r(method: Any) -> dict[str, Any]:
    if callable(getattr(method, "metric", None)):
        raise Skipped("R cannot recompute a distance function.")
    described = {f.name: getattr(method, f.name) for f in fields(method) if f.name != "inbag"}
    kernel = getattr(method, "kernel", None)
    if isinstance(kernel, sn.Gaussian):
        described["sigma"], kernel = kernel.sigma, "gaussian"
    # R's `$` would take the name k for the start of kernel.
    return {"k": None, "h": None, **described, "kernel": kernel, "name": type(method).__name__}


def leaf_matrix(leaves: pl.DataFrame, column: str) -> np.ndarray:
    """A column of `model.leaves`, as (rows, trees)."""
    return leaves[column].to_numpy().reshape(-1, leaves["tree"].n_unique()).astype(float)


def _days(series: pl.Series) -> pl.Series:
    return (
        series.alias("").dt.total_microseconds() / 864e8 if series.dtype == pl.Duration else series
    )
