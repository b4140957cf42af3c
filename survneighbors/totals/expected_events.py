"""How many of a table's subjects will have the event, or how much of their value will be lost."""

import numpy as np
import polars as pl

from survneighbors.errors import InputError, Notices, counted, fraction, warn
from survneighbors.fitting.predictor import WholePredictor
from survneighbors.predict.requests import Given, by_row
from survneighbors.predict.row_values import chances_free
from survneighbors.predict.spans import Asked
from survneighbors.runtime.arrays import Flags, Floats
from survneighbors.runtime.blas import one_blas_thread
from survneighbors.table.causes import Cause
from survneighbors.table.frames import Table, column, floats, refuse_rows
from survneighbors.table.outcomes import event_flags
from survneighbors.table.times import ROUND_OFF, Times, last_at_or_before, time_values
from survneighbors.totals.fit_error import TotalSubjects, fit_error
from survneighbors.totals.interval import interval_center, total_interval, with_continuity

_FEWEST_EVENTS = 5
_NO_RISK = 1e-8
"""A coefficient that runs to infinity leaves risks near 0, but not at it."""


def expected_events(
    predictor: WholePredictor,
    data: Table,
    within: Times,
    given: Given,
    cause: Cause | None,
    value: str | None,
    level: float,
) -> pl.DataFrame:
    if within is None:
        raise InputError("Pass within=, the span or spans in which events are to be counted.")
    asked, level = Asked.several(predictor, None, within), fraction("level", level)
    number, notices = predictor.cause_or_any(cause), Notices()
    frame = predictor.training.frame_of(data, given, value)
    request, labels = by_row(predictor, frame, given)
    if labels.n_unique() < len(labels):
        raise InputError(
            f"Column {labels.name!r} repeats an id, so a subject would count twice. Pass one row "
            "for each subject, which for start/stop rows is its latest."
        )
    _warn_of_past_events(predictor, frame, request.given)
    weight, worth = predictor.training.weights_in(frame), _values(frame, value)
    ends = asked.checked(predictor, request, notices)
    risks = 1 - chances_free(predictor, request, ends, number, notices)
    counts = _with_prediction(risks) & (weight * worth > 0)
    risks, ends = risks[counts], np.broadcast_to(ends, risks.shape)[counts]
    weight, worth, chosen = weight[counts], worth[counts], request.take(counts)
    expected, limits = (weight * worth) @ risks, np.zeros((2, risks.shape[1]))
    if risks.size:
        subjects = TotalSubjects(chosen.queries, chosen.given, ends, risks, weight * worth)
        counted_rows = predictor.sample.counted and (weight == weight.round()).all()
        squares = weight ** (1 if counted_rows else 2) * worth**2
        by_chance = squares @ (risks * (1 - risks))
        with one_blas_thread():
            error = fit_error(predictor, subjects, number)
        most = subjects.value.sum()
        center = interval_center(expected, error, most)
        limits = total_interval(center, by_chance + error.variance, most, level)
        smooth = (expected + error.smoothing) / most
        no_width = (limits[0] == limits[1]) | (np.minimum(smooth, 1 - smooth) < _NO_RISK)
        _warn_of_narrow_interval(predictor, subjects, asked.values[0], number, no_width)
        steps = worth if counted_rows else subjects.value
        limits = with_continuity(limits, steps, subjects.value[:, None] * risks, most)
    low, high = np.minimum(limits[0], expected), np.maximum(limits[1], expected)
    return pl.DataFrame(
        {"within": asked.values[0], "expected": expected, "conf_low": low, "conf_high": high}
    )


def _values(frame: pl.DataFrame, name: str | None) -> Floats:
    if name is None:
        return np.ones(len(frame))
    series = column(frame, name, "value")
    if not series.dtype.is_numeric() and series.dtype != pl.Boolean:
        raise InputError(f"Column {name!r} is {series.dtype}. Give value= a column of numbers.")
    values = floats(series)
    refuse_rows(
        series, ~np.isfinite(values), "is missing or infinite", "Fill those in, or filter them out."
    )
    refuse_rows(series, values < 0, "is negative", "Take the totals of gains and of losses apart.")
    return values


def _with_prediction(risks: Floats) -> Flags:
    if (null := np.isnan(risks).any(axis=1)).any():
        warn(
            f"Left out of the total: {counted(int(null.sum()), 'row')} with a null prediction, for "
            "a missing feature, a new stratum or want of a neighbor who reaches given=. The total "
            'is too low by their part. Fit with missing="learn", or with sn.Auto().'
        )
    return np.asarray(~null)


def _warn_of_past_events(
    predictor: WholePredictor, frame: pl.DataFrame, given: Floats | None
) -> None:
    columns = predictor.columns
    if given is None or columns.time not in frame.schema or columns.event not in frame.schema:
        return
    try:
        ended = event_flags(frame.get_column(columns.event), columns.causes or columns.event_value)
        times = time_values(frame.get_column(columns.time))
    except InputError:
        # Outcomes are not needed here, and may well be unknown.
        return
    if count := int((ended & (times <= given * (1 + ROUND_OFF))).sum()):
        warn(
            f"By column {columns.event!r}, {counted(count, 'row')} had the event by the time "
            "given=. They are counted as still at risk, so filter them out."
        )


def _warn_of_narrow_interval(
    predictor: WholePredictor,
    subjects: TotalSubjects,
    spans: Floats,
    cause: int | None,
    no_width: Flags,
) -> None:
    sample, tail = predictor.sample, predictor.estimator.tail
    events = sample.copies * (sample.event if cause is None else sample.cause_events[cause])
    for span, ends, risks, narrow in zip(
        spans, subjects.ends.T, subjects.risks.T, no_width, strict=True
    ):
        first = subjects.starts(sample.grid).min()
        if tail is not None and tail.reaches(ends).any():
            first = min(first, tail.late.first)
        seen = events[
            (sample.stop > first) & (sample.stop <= last_at_or_before(sample.grid, ends.max()))
        ].sum()
        if span and seen < _FEWEST_EVENTS:
            warn(
                f"The total within {span:g} rests on {counted(int(seen), 'event')} of the training "
                "rows, so its interval may be too narrow. Use a longer span, or more rows."
            )
            return
        # A flat end has its own warning, and in a long span all may well have the event.
        held_flat = tail is None and ends.max() > sample.grid[-1]
        all_end = ends.max() >= sample.grid[-1] and risks.min() > 0.5
        if span and narrow and not held_flat and not all_end:
            warn(
                f"Every subject has a risk of 0 or 1 within {span:g}, so the total's interval has "
                "next to no width. The training rows that are like them all fared alike. Use more "
                "neighbors, a penalty for Cox, or sn.Auto()."
            )
            return
