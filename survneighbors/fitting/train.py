"""The steps of a fit: checking the table, settling the plan, and training with its warnings."""

from dataclasses import replace
from typing import Any

import polars as pl

from survneighbors.errors import InputError, counted, warn
from survneighbors.fitting.fitted import fit_method
from survneighbors.fitting.predictor import WholePredictor
from survneighbors.fitting.training import Training
from survneighbors.groups.blanks import telling_blanks
from survneighbors.methods.base import Method, parameters_by_row, require
from survneighbors.runtime.parallel import Workers
from survneighbors.selection.holdout import censoring_and_horizon
from survneighbors.selection.plan import Plan
from survneighbors.table.causes import Cause, cause_number, checked_causes, event_values
from survneighbors.table.columns import Columns, resolve
from survneighbors.table.frames import Table, as_frame
from survneighbors.table.inspection import table_warnings
from survneighbors.table.missing import unseen_warning
from survneighbors.table.sample import Sample
from survneighbors.table.summary_rows import naming_summary_rows
from survneighbors.table.times import Time, time_value
from survneighbors.tails.warnings import tail_warnings

_OUTPUT_COLUMNS = (
    *("time", "survival", "cumulative_hazard", "n_effective", "std_error", "conf_low", "conf_high"),
    *("neighbor", "weight", "distance", "query_row", "neighbor_row"),
    *("n_risk", "n_event", "n_censor", "tree", "leaf", "inbag"),
)


def checked_method(method: Any) -> Method:
    if not isinstance(method, Method):
        raise InputError(f"{method!r} is not a method. Pass one such as sn.KNN() or sn.Auto().")
    return method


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
    for warning in table_warnings(frame, training.columns, training.sample, named=named):
        warn(warning)
    for warning in telling_blanks(training.sample) if columns.missing == "impute" else ():
        warn(warning)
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


def _validation_rows(training: Training, method: Method, table: Table) -> Sample:
    rule = method.needs_of_fit.label_rule("impute")
    rows, unseen = training.scored_rows(table, rule)
    if unseen:
        warn(unseen_warning(unseen, rule))
    return rows


def train(method: Method, training: Training, plan: Plan) -> WholePredictor:
    if plan.floor is not None:
        require(method, "conditional censoring")
    if training.sample.causes > 1:
        require(method, "competing risks")
    for name, given in parameters_by_row(method).items():
        if len(given) != (rows := len(training.frame)):
            raise InputError(
                f"{name} has {len(given):,} rows; give it one for each of the table's {rows:,}."
            )
    plan = method.needs_of_fit.plan(plan)
    fitted = fit_method(method, training.sample, plan)
    predictor = WholePredictor(training, fitted, plan)
    sample = predictor.sample
    of_method = () if plan.resampled else fitted.method.warnings_about(sample)
    of_tail = (
        () if plan.resampled else tail_warnings(fitted.estimator.tail, training.columns.causes)
    )
    for message in (*of_method, *fitted.warnings, *of_tail):
        warn(message)
    if fitted.account and plan.horizon is not None and plan.criterion == "ibs":
        reached = censoring_and_horizon(plan.validation or sample, sample, plan)[1]
        if reached < plan.horizon:
            warn(plan.shortened_horizon(reached))
    return predictor
