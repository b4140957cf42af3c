"""Fitting: from a table and a method to a model."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from survneighbors.fitting.train import checked_method, checked_training, plan_for, train
from survneighbors.methods.auto import Auto
from survneighbors.methods.base import Method
from survneighbors.model.model import Model
from survneighbors.runtime.parallel import Workers
from survneighbors.table.causes import Cause
from survneighbors.table.columns import Columns
from survneighbors.table.frames import Table
from survneighbors.table.times import Time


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
    cluster: str | None = None,
    robust: bool = False,
    causes: Any = None,
    cause: Cause | None = None,
    tail: str = "flat",
) -> Model:
    """Fit a method to a survival table, choosing among its candidates if it has several.

    Args:
        data: A polars DataFrame or LazyFrame, a pandas DataFrame, an Arrow table or dicts.
        method: `Auto`, `KNN`, `Kernel`, `Radius`, `Forest`, `ForestKernel`, `CDFReg`, `Cox` or
            `BoostedCox`.
        time: The column of times at which follow-up ended: numbers, or Durations (as days).
        event: The column that says whether it ended in the event: Boolean or 0/1.
        features: Names or a polars selector; by default every column not otherwise named,
            here or among the strata of `Cox`.
        event_value: For other codings, the value (or list of values) that marks the event.
        entry: The column of times at which rows came under observation.
        id: The column that names subjects. With `entry`, a subject may have several rows.
        weights: The column of case weights. Whole numbers are counts of subjects, as in R.
        missing: For missing features, and for labels that no training row had:
            `"error"`, `"learn"` (being missing is information), `"drop"` or `"impute"`.
        validation: A table on which to score the candidates, in place of cross-validation.
        folds: The folds of cross-validation. At most 10,000 subjects are scored in all.
        criterion: `"ibs"` or `"concordance"`.
        censoring: How IBS estimates censoring: `"marginal"`, from the table that is scored;
            `"training"`, from the training rows; or `"conditional"`, from a row's neighborhood.
        censoring_floor: The paper's θ_LB: the least that a conditional estimate counts as.
        horizon: The end of the IBS integral; by default the 75th percentile of the times.
        seed: Fixes folds, trees and the breaking of ties.
        threads: By default all cores, within a container's quota and `OMP_NUM_THREADS` and the
            like. No result depends on it.
        progress: Whether to show a progress bar; by default on a terminal or in a notebook.
        executor: Any `concurrent.futures` executor, to spread folds and trees over.
        cluster: The column that names rows which belong together: two eyes, a family, a clinic.
            Folds, bootstrap samples, leaving out and standard errors then go by it.
        robust: Takes whole-number weights for sampling weights in standard errors, and gives
            `Cox` the sandwich estimate. Fractional weights and `cluster` imply it.
        causes: In place of `event_value`, the values of `event` that are competing events.
        cause: The one by whose score candidates are chosen. By default, the sum of all their IBS.
        tail: What curves do past the training rows' last time: stay `"flat"`, with a warning, or
            go on with a `"weibull"` hazard. That is an assumption, which these rows cannot check.

    Raises:
        InputError: With the cause and the remedy, for input that cannot be used.
    """
    method = checked_method(method)
    columns = Columns(
        time, event, (), event_value, entry, id, weights, missing, cluster, robust, causes
    )
    training = checked_training(data, replace(columns, strata=method.needs_of_fit.strata), features)
    plan = plan_for(
        training,
        method,
        Workers(threads, executor, progress),
        validation=validation,
        cause=cause,
        horizon=horizon,
        folds=folds,
        criterion=criterion,
        censoring=censoring,
        censoring_floor=censoring_floor,
        seed=seed,
        tail=tail,
    )
    return Model(train(method, training, plan))
