"""A model's side of validating: its predictions, handed to `analysis`."""

from dataclasses import replace

import numpy as np
import polars as pl

from survneighbors.analysis.conformal import LowerBound, heaps
from survneighbors.analysis.predictions import Predictions
from survneighbors.analysis.validation import validation_table
from survneighbors.curves.forecast import Forecast
from survneighbors.errors import InputError, Notices, warn
from survneighbors.model.corrections import BOUND_ON_HEAP, warn_if_older
from survneighbors.model.evaluation import Evaluation, evaluation, unscored_warning
from survneighbors.model.predictor import Predictor, Request
from survneighbors.model.requests import Given, times_reached
from survneighbors.model.row_values import chances_free
from survneighbors.model.spans import Asked
from survneighbors.runtime.arrays import Floats, Offsets, distinct_rows
from survneighbors.selection.holdout import Trained
from survneighbors.table.causes import Cause
from survneighbors.table.counts import merged
from survneighbors.table.frames import Table
from survneighbors.table.landmarks import at_risk_after, remaining_follow_up
from survneighbors.table.missing import unseen_warning
from survneighbors.table.sample import Sample
from survneighbors.table.times import last_at_or_before


def require_follow_up_from_zero(
    predictor: Predictor, what: str, remedy: str = "Use its scores"
) -> None:
    if predictor.columns.entry is not None:
        raise InputError(
            f"{what} needs subjects who are followed from time 0 with fixed features, and this "
            f"model has entry times. {remedy}, or fit on one row a subject without entry=."
        )


def validate(
    predictor: Predictor,
    data: Table,
    asked: Asked,
    given: Given,
    level: float,
    cause: Cause | None,
    calibration: str,
) -> pl.DataFrame:
    found = predictions(predictor, data, asked, given, cause)
    return predictor.by_cause(
        cause, lambda number: validation_table(found[number], level, calibration)
    )


def predictions(
    predictor: Predictor, data: Table, asked: Asked, given: Given, cause: Cause | None
) -> dict[int, Predictions]:
    """For each cause. With `given`, of the rows then at risk, and with times counted from there."""
    if given is None:
        require_follow_up_from_zero(predictor, "Validation", "Pass given= and within=")
    if data is None:
        raise InputError(
            "Validation takes a table of other rows. Without one, use the model's score."
        )
    frame, rule = predictor.training.frame_of(data, given), predictor.label_rule
    table = rows = predictor.training.rows_with_outcomes(frame)
    span, reached = _span(predictor, asked, given), times_reached(predictor, frame, given)
    if reached is not None:
        # Later rows tell the outcome, whether or not their features are known.
        rows = table.take(table.weight > 0)
        if not (chosen := at_risk_after(rows, reached[rows.position])).any():
            raise InputError(
                f"No row is at risk after given={given!r}. Pass the time that the subjects had "
                "reached when the forecast was made, which must lie before their outcomes."
            )
        rows = remaining_follow_up(rows, chosen, reached[rows.position], span)
    rows, unseen = predictor.training.completed(frame, rows, rule)
    if unseen:
        warn(unseen_warning(unseen, rule))
    reached = None if reached is None else reached[rows.position]
    judged = replace(rows, time=table.time[rows.position])
    if _are_training_rows(judged, merged(predictor.sample)):
        warn(
            "Most of these rows are the model's training rows, which flatters it. Pass other rows."
        )
    request, notices, found = (
        Request(rows.queries(), np.zeros(len(rows), bool), None, reached),
        Notices(),
        {},
    )
    times = asked.checked(predictor, request, notices)
    for number in predictor.causes(cause):
        free = chances_free(predictor, request, times, number, notices)[:, 0]
        if not (scored := ~np.isnan(free)).all():
            notices.once("no prediction", unscored_warning(int((~scored).sum())))
        # Predictions that differ by round-off are ties.
        found[number] = Predictions(rows.take(scored), (1 - free[scored]).round(14), span, number)
    return found


def _span(predictor: Predictor, asked: Asked, given: Given) -> float:
    time = predictor.time("t", asked.values.item())
    if asked.within or given is None:
        return time
    if isinstance(given, str) or time <= predictor.time("given", given):
        raise InputError(
            f"t={time:g} counts from 0, and is not one span after given=. Pass within={time:g} for "
            "a span that counts from there."
        )
    return time - predictor.time("given", given)


def _are_training_rows(rows: Sample, training: Sample) -> bool:
    # Two tables of counts list the same features and times, but with other counts.
    ours, theirs = (
        np.column_stack([each.values[:, :20], each.time, each.weight * training.frequencies])
        for each in (training, rows)
    )
    kinds = distinct_rows(np.vstack([ours, theirs[:1000]]))[1]
    known, asked = kinds[: len(ours)], kinds[len(ours) :]
    share = np.average(np.isin(asked, known), weights=rows.weight[:1000])
    return len(np.unique(known)) > 0.8 * len(known) and bool(
        share > (0.9 if training.frequencies else 0.5)
    )


def lower_bound(predictor: Predictor, level: float) -> LowerBound:
    require_follow_up_from_zero(predictor, "A lower bound")
    scoring = evaluation(predictor, None, None, "marginal")
    rows = scoring.holdout.rows

    def at_own_time(forecast: Forecast, block: Offsets) -> Floats:
        return forecast.at(last_at_or_before(forecast.sample.grid, rows.time[block, None]))[0]

    def calibrated(judged: Evaluation) -> LowerBound:
        survival = judged.per_row(lambda _: at_own_time, quiet=True)[0][:, 0]
        return LowerBound.calibrated(rows, survival, scoring.holdout.ipcw.censoring, level, tied)

    if not len(tied := heaps(predictor.sample)):
        return calibrated(scoring)
    warn_if_older(predictor.saved_format, BOUND_ON_HEAP)
    # The folds' curves may part a heap that the model's own curves take or leave as a whole.
    own = replace(scoring, fits=[Trained(predictor.estimator.alone(), predictor.sample)])
    return min(map(calibrated, (scoring, own)), key=lambda bound: bound.threshold)
