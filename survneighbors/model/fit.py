"""Fitting: from a table and a method to a model."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import polars as pl

from survneighbors.errors import InputError, counted, warn
from survneighbors.fitting.predictor import Predictor, fit_with_tail
from survneighbors.fitting.training import Training
from survneighbors.groups.blanks import telling_blanks
from survneighbors.methods.auto import Auto
from survneighbors.methods.base import Method
from survneighbors.model.model import Model
from survneighbors.runtime.parallel import Workers
from survneighbors.selection.holdout import censoring_and_horizon
from survneighbors.selection.plan import Plan
from survneighbors.table.causes import Cause, cause_number, checked_causes, event_values
from survneighbors.table.columns import Columns, resolve
from survneighbors.table.frames import Table, as_frame
from survneighbors.table.inspection import doubts
from survneighbors.table.missing import unseen_warning
from survneighbors.table.sample import Sample
from survneighbors.table.summary_rows import naming_summary_rows
from survneighbors.table.times import Time, time_value
from survneighbors.tails.warnings import tail_doubts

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
    training = checked_training(data, replace(columns, strata=method._strata), features)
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


def checked_training(data: Table, columns: Columns, features: Any) -> Training:
    """From the columns as a user names them, with a warning for whatever looks wrong."""
    marks = event_values(columns.event_value)
    columns = replace(columns, event_value=marks, causes=checked_causes(columns.causes, marks))
    named = features is not None and not isinstance(features, pl.Expr)
    features = [features] if isinstance(features, str) else list(features) if named else features
    frame = as_frame(data, [*columns.names(), *(features if named else ())])
    with naming_summary_rows(frame):
        training = Training.read(frame, resolve(frame, columns, features))
    if columns.id in _OUTPUT_COLUMNS or (columns.causes and columns.id in ("cause", "incidence")):
        raise InputError(
            f"The id column {columns.id!r} has the name of an output column. Rename it."
        )
    if training.dropped:
        warn(f"Dropped {training.dropped:,} of {counted(len(frame), 'row')} for {training.gap}.")
    for doubt in doubts(frame, training.columns, training.sample, named=named):
        warn(doubt)
    for doubt in telling_blanks(training.sample) if columns.missing == "impute" else ():
        warn(doubt)
    return training


def plan_for(
    training: Training,
    method: Method,
    workers: Workers,
    *,
    validation: Table | None = None,
    cause: Cause | None = None,
    horizon: Time | None = None,
    **settings: Any,
) -> Plan:
    if horizon is not None:
        settings["horizon"] = time_value("horizon", horizon, durations=training.durations)
    if cause is not None:
        settings["cause"] = cause_number(training.columns.causes, cause)
    if validation is not None:
        settings["validation"] = _validation_rows(training, method, validation)
    return Plan(workers=workers, **settings)


def train(method: Method, training: Training, plan: Plan) -> Predictor:
    if plan.floor is not None:
        method._require("conditional censoring")
    if training.sample.causes > 1:
        method._require("competing risks")
    inbag, rows = getattr(method, "inbag", None), len(training.frame)
    if inbag is not None and len(inbag) != rows:
        raise InputError(
            f"inbag has {len(inbag):,} rows; give it one for each of the table's {rows:,}."
        )
    plan = method._adapt(plan)
    fitted = fit_with_tail(method, method._rows(training.sample), plan)
    doubted = () if plan.resampled else fitted.method._doubts(fitted.estimator.sample)
    of_tail = () if plan.resampled else tail_doubts(fitted.estimator, training.columns.causes)
    for message in (*doubted, *fitted.warnings, *of_tail):
        warn(message)
    if fitted.account and plan.horizon is not None and plan.criterion == "ibs":
        sample = fitted.estimator.sample
        reached = censoring_and_horizon(plan.validation or sample, sample, plan)[1]
        if reached < plan.horizon:
            warn(plan.shortened_horizon(reached))
    return Predictor(training, fitted, plan)


def _validation_rows(training: Training, method: Method, table: Table) -> Sample:
    rule = method._label_rule("impute")
    rows, unseen = training.scored_rows(table, rule)
    if unseen:
        warn(unseen_warning(unseen, rule))
    return rows


def checked_method(method: Any) -> Method:
    if not isinstance(method, Method):
        raise InputError(f"{method!r} is not a method. Pass one such as sn.KNN() or sn.Auto().")
    return method
