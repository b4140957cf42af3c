"""`df.surv`: the plain functions and a model's tables, as methods of a frame."""

from typing import Any

import polars as pl

from survneighbors.groups.comparison import compare_groups
from survneighbors.model.fit import fit
from survneighbors.model.model import Model
from survneighbors.scores.net_benefit import net_benefit
from survneighbors.scores.validation import validate
from survneighbors.study.comparison import compare
from survneighbors.table.dates import follow_up
from survneighbors.table.splitting import split
from survneighbors.table.visits import start_stop


def _model_table(name: str) -> Any:
    def table(self: "SurvNamespace", model: Model, *args: Any, **kwargs: Any) -> pl.DataFrame:
        return getattr(model, name)(self._frame, *args, **kwargs)

    table.__doc__ = f"`model.{name}(frame, ...)`."
    return table


def _function(function: Any) -> Any:
    def call(self: "SurvNamespace", *args: Any, **kwargs: Any) -> Any:
        return function(self._frame, *args, **kwargs)

    call.__doc__ = function.__doc__
    return call


@pl.api.register_dataframe_namespace("surv")
@pl.api.register_lazyframe_namespace("surv")
class SurvNamespace:
    def __init__(self, frame: pl.DataFrame | pl.LazyFrame) -> None:
        self._frame = frame

    fit, split, compare, start_stop = map(_function, (fit, split, compare, start_stop))
    curves, neighbors, risk_sets = map(_model_table, ("curves", "neighbors", "risk_sets"))
    follow_up, validate, net_benefit = map(_function, (follow_up, validate, net_benefit))
    compare_groups = _function(compare_groups)
    incidences, predict, expected_events = map(
        _model_table, ("incidences", "predict", "expected_events")
    )
    explain, effects = map(_model_table, ("explain", "effects"))
    score, brier, auc = map(_model_table, ("score", "brier", "auc"))
    calibration, importance = map(_model_table, ("calibration", "importance"))
