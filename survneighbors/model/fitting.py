"""Fitting: from a table and a method to a model."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from survneighbors.errors import InputError, counted, warn
from survneighbors.methods.auto import Auto
from survneighbors.methods.base import Method
from survneighbors.model.model import Model
from survneighbors.model.predictor import Predictor
from survneighbors.model.training import Training
from survneighbors.runtime.parallel import Workers
from survneighbors.selection.plan import Plan
from survneighbors.table.columns import Columns, event_values, read_scored_rows, resolve
from survneighbors.table.frames import Table, as_frame
from survneighbors.table.times import Time, time_value

_OUTPUT_COLUMNS = (
    *("time", "survival", "cumulative_hazard", "n_effective", "std_error", "conf_low", "conf_high"),
    *("neighbor", "weight", "distance", "query_row", "neighbor_row"),
    *("n_risk", "n_event", "n_censor", "tree", "leaf", "inbag"),
)


def fit(
    data: Table,
    method: Method = Auto(),  # noqa: B008 (methods are frozen)
    *,
    time: str,
    event: str,
    features: Any = None,
    event_value: Any = None,
    entry: str | None = None,
    id: str | None = None,
    weights: str | None = None,
    missing: str = "error",
    validation: Table | None = None,
    folds: int = 5,
    criterion: str = "ibs",
    censoring: str = "marginal",
    censoring_floor: float = 1e-6,
    horizon: Time | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Model:
    """Fit a method to a survival table, choosing among its candidates if it has several.

    Args:
        data: A polars DataFrame or LazyFrame, a pandas DataFrame or an Arrow table.
        method: `Auto`, `KNN`, `Kernel`, `Radius`, `Forest`, `ForestKernel`, `CDFReg` or `Cox`.
        time: The column of times at which follow-up ended: numbers, or Durations (as days).
        event: The column that says whether it ended in the event: Boolean or 0/1.
        features: Names or a polars selector; by default every column not otherwise named.
        event_value: For other codings, the value (or list of values) that marks the event.
        entry: The column of times at which rows came under observation.
        id: The column that names subjects. With `entry`, a subject may have several rows.
        weights: The column of case weights.
        missing: For missing features: `"error"`, `"drop"` or `"impute"`.
        validation: A table on which to score the candidates, in place of cross-validation.
        folds: The folds of cross-validation. At most 10,000 subjects are scored in all.
        criterion: `"ibs"` or `"concordance"`.
        censoring: How IBS estimates censoring: `"marginal"`, from all training rows, or
            `"conditional"`, from each row's own neighborhood.
        censoring_floor: The paper's θ_LB: the least that a conditional estimate counts as.
        horizon: The end of the IBS integral; by default the 75th percentile of the times.
        seed: Fixes folds, trees and the breaking of ties.
        threads: By default all cores. No result depends on it.
        progress: Whether to show a progress bar; by default on a terminal or in a notebook.
        executor: Any `concurrent.futures` executor, to spread folds and trees over.

    Raises:
        InputError: With the cause and the remedy, for input that cannot be used.
    """
    frame, method = as_frame(data), checked_method(method)
    columns = Columns(time, event, (), event_values(event_value), entry, id, weights, missing)
    training = Training.read(frame, resolve(frame, columns, features))
    if id in _OUTPUT_COLUMNS:
        raise InputError(f"The id column {id!r} has the name of an output column. Rename it.")
    if training.dropped:
        warn(f"Dropped {training.dropped:,} of {counted(len(frame), 'row')} for a missing feature.")
    last = None if horizon is None else time_value("horizon", horizon, durations=training.durations)
    workers = Workers(threads, executor, progress)
    plan = Plan(seed, workers, criterion, censoring, censoring_floor, last, folds)
    if plan.floor is not None:
        method._require("conditional censoring")
    if validation is not None:
        rows = read_scored_rows(
            as_frame(validation),
            training.columns,
            training.sample.features,
            durations=training.durations,
        )
        plan = replace(plan, validation=rows)
    inbag = getattr(method, "inbag", None)
    if inbag is not None and len(inbag) != len(frame):
        raise InputError(
            f"inbag has {len(inbag):,} rows; give it one for each of the table's {len(frame):,}."
        )
    plan = method._adapt(plan)
    fitted = method._fit(training.sample, plan)
    for message in fitted.estimator.warnings:
        warn(message)
    return Model(Predictor(training, fitted, plan))


def checked_method(method: Any) -> Method:
    if not isinstance(method, Method):
        raise InputError(f"{method!r} is not a method. Pass one such as sn.KNN() or sn.Auto().")
    return method
