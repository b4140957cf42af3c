"""The kinds of interval: for sampling error alone, widened by refits, or for the true curve."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from survneighbors.curves.uncertainty import MOST_ERROR, log_log_interval, log_log_slope
from survneighbors.errors import InputError, SurvivalWarning, warn, whole_number
from survneighbors.methods.auto import Auto
from survneighbors.methods.base import flag
from survneighbors.model.curve_tables import INTERVAL_COLUMNS, Given, asked_times, curves
from survneighbors.model.predictor import Predictor
from survneighbors.model.refits import refitted
from survneighbors.runtime.arrays import Floats, ratio
from survneighbors.runtime.blas import one_blas_thread
from survneighbors.table.frames import Table, floats, noted, nullable
from survneighbors.table.times import Times

_PILOT_REFITS = 4
"""Eight gave the same coverage in simulations, at twice the cost."""

_Reading = Callable[[Predictor, float | None], list[Floats]]
"""From a model and a level, to its chances and then the columns of their intervals."""


def with_intervals(
    table_of: Callable[..., pl.DataFrame],
    predictor: Predictor,
    data: Table | None,
    times: Times | None,
    level: float | None,
    given: Given,
    refits: int | None,
    bias: bool,
) -> pl.DataFrame:
    """`curves` or `incidences`, with the kind of interval that is asked for."""
    kind = _kind(level, refits, flag("bias", bias))
    if level is not None and not bias and predictor.estimator.interval_warning:
        warn(predictor.estimator.interval_warning)
    if level is None or kind == "sampling":
        return noted(table_of(predictor, data, times, level, given), level=level, interval=kind)
    asked = asked_times(predictor, None) if times is None else predictor.times_as_asked(times)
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
            columns = _for_true_curve(predictor, read, own, level)
        else:
            columns = _widened(predictor, read, own, level, refits)
    columns = [np.where(np.isnan(own[0]), np.nan, each) for each in columns]
    table = table.with_columns(*map(nullable, INTERVAL_COLUMNS, columns))
    return noted(table, level=level, interval=kind)


def _kind(level: float | None, refits: int | None, bias: bool) -> str:
    if refits is None and not bias:
        return "sampling"
    if refits is not None and bias:
        raise InputError("bias=True and refits= are two ways to allow for bias. Pass one of them.")
    if level is None:
        name = "bias=True" if bias else "refits="
        raise InputError(f"{name} is for intervals. Pass level= too, such as 0.95.")
    return "bias" if bias else "refits"


def _widened(
    predictor: Predictor, read: _Reading, own: list[Floats], level: float, refits: int
) -> list[Floats]:
    """With errors that are at least the refits' distance from the model."""
    (chance, error, low, high), count = own, whole_number("refits", refits, 2)
    squares = sum((read(refit, None)[0] - chance) ** 2 for refit in refitted(predictor, count))
    # Drawn outcomes are independent, so the usual error still speaks for clusters and weights.
    error = np.fmax(np.sqrt(squares / count), error)
    lower, upper = log_log_interval(chance, error, level)
    return [error, np.fmin(lower, low), np.fmax(upper, high)]


class _Pilot(NamedTuple):
    fit: Predictor
    refits: list[Predictor]

    @classmethod
    def of(cls, predictor: Predictor) -> "_Pilot":
        fit = predictor
        if not isinstance(predictor.fitted.recipe, Auto):
            plan = replace(predictor.plan, criterion="ibs", censoring="marginal", cause=None)
            with one_blas_thread():
                fitted = Auto()._fit(Auto._rows(predictor.training.sample), plan)
            fit = Predictor(predictor.training, fitted, plan)
        return cls(fit, list(refitted(fit, _PILOT_REFITS)))


def _for_true_curve(
    predictor: Predictor, read: _Reading, own: list[Floats], level: float
) -> list[Floats]:
    """The default's interval, less the bias that its refits show, and stretched to the estimate.

    Moving a method's own interval by its estimated bias covered no better, and was wider.
    """
    pilot = predictor.kept("pilot", lambda: _Pilot.of(predictor))
    (estimate, *plain), (chance, error, *_) = own, read(pilot.fit, level)
    gaps = [np.nan_to_num(read(refit, None)[0] - chance) for refit in pilot.refits]
    # On the log-log scale. Beyond 1, the slope at the pilot's chance says little.
    bias = ratio(np.mean(gaps, axis=0), slope := log_log_slope(chance), 0.0).clip(-1, 1)
    center = chance ** np.exp(bias)
    # The bias is itself uncertain: with half its square, the coverage was nearest to the level.
    error = log_log_slope(center) * np.sqrt(ratio(error, slope, 0.0) ** 2 + bias**2 / 2)
    low, high = log_log_interval(center, error, level)
    columns = (
        np.minimum(np.hypot(estimate - center, error), MOST_ERROR),
        np.minimum(low, estimate),
        np.maximum(high, estimate),
    )
    return [np.where(np.isnan(center), *pair) for pair in zip(plain, columns, strict=True)]
