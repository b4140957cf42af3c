"""The kinds of interval: for sampling error alone, widened by refits, or for the true curve."""

import warnings
from collections.abc import Callable

import numpy as np
import polars as pl

from survneighbors.curves.uncertainty import MOST_ERROR, log_log_interval
from survneighbors.errors import InputError, SurvivalWarning, flag, warn, whole_number
from survneighbors.fitting.predictor import Predictor, WholePredictor
from survneighbors.fitting.refits import refitted
from survneighbors.predict.curve_tables import INTERVAL_COLUMNS, curves
from survneighbors.predict.requests import Given
from survneighbors.predict.spans import Asked
from survneighbors.predict.true_curve import Reading, for_true_curve, hazard_of_one_event
from survneighbors.runtime.arrays import Floats
from survneighbors.table.frames import Table, floats, noted, nullable
from survneighbors.table.sample import rows_needed


def with_intervals(
    table_of: Callable[..., pl.DataFrame],
    predictor: Predictor,
    data: Table | None,
    asked: Asked,
    level: float | None,
    given: Given,
    refits: int | None,
    bias: bool,
) -> pl.DataFrame:
    """`curves` or `incidences`, with the kind of interval that is asked for."""
    kind = _kind(level, refits, flag("bias", bias))
    whole = None if kind == "sampling" else predictor.whole("bias=True" if bias else "refits=")
    if level is not None and (refusal := predictor.estimator.interval_refusal):
        raise rows_needed(refusal, "Leave out level=")
    if level is not None and not bias and predictor.estimator.interval_warning:
        warn(predictor.estimator.interval_warning)
    tail = predictor.estimator.tail
    blended = kind == "sampling" and predictor.estimator.errors_include_disagreement
    notes = {
        "level": level,
        "interval": "blend" if blended else kind,
        "follow_up": tail and tail.end,
    }
    if level is None or whole is None:
        return noted(table_of(predictor, data, asked, level, given), **notes)
    data = None if data is None else predictor.training.frame_of(data, given)
    table = table_of(predictor, data, asked, level, given)
    names = ("survival" if table_of is curves else "incidence", *INTERVAL_COLUMNS)

    def read(other: Predictor, level: float | None) -> list[Floats]:
        found = table_of(other.imputing_labels(), data, asked, level, given)
        return [floats(found[name]) for name in names if name in found.schema]

    own = [floats(table[name]) for name in names]
    with warnings.catch_warnings():
        # The model itself has said what there is to say about these rows.
        warnings.simplefilter("ignore", SurvivalWarning)
        if refits is None:
            step = hazard_of_one_event(whole, data, given, floats(table["time"]))
            columns = for_true_curve(whole, read, own, level)
            columns = _with_room_for_events(columns, step, level, names[0])
        else:
            columns = _widened(whole, read, own, level, refits)
    columns = [np.where(np.isnan(own[1]), np.nan, each) for each in columns]
    table = table.with_columns(*map(nullable, INTERVAL_COLUMNS, columns))
    return noted(table, **notes)


def _kind(level: float | None, refits: int | None, bias: bool) -> str:
    if refits is None and not bias:
        return "sampling"
    if refits is not None and bias:
        raise InputError("bias=True and refits= are two ways to allow for bias. Pass one of them.")
    if level is None:
        name = "bias=True" if bias else "refits="
        raise InputError(f"{name} is for intervals. Pass level= too, such as 0.95.")
    return "bias" if bias else "refits"


def _with_room_for_events(
    columns: list[Floats], step: Floats, level: float, name: str
) -> list[Floats]:
    """Where few events were seen or none, the risk may be as high as Poisson's limit for none."""
    (error, low, high), survival = columns, ((1 - level) / 2) ** step
    error = np.maximum(error, np.minimum(-np.expm1(-step), MOST_ERROR))
    if name == "survival":
        return [error, np.minimum(low, survival), high]
    return [error, low, np.maximum(high, 1 - survival)]


def _widened(
    predictor: WholePredictor, read: Reading, own: list[Floats], level: float, refits: int
) -> list[Floats]:
    """With errors that are at least the refits' distance from the model."""
    (chance, error, low, high), count = own, whole_number("refits", refits, 2)
    squares = sum((read(refit, None)[0] - chance) ** 2 for refit in refitted(predictor, count))
    # Drawn outcomes are independent, so the usual error still speaks for clusters and weights.
    error = np.fmax(np.sqrt(squares / count), error)
    lower, upper = log_log_interval(chance, error, level)
    return [error, np.fmin(lower, low), np.fmax(upper, high)]
