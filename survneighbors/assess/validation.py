"""Validating a model, on other rows or by cross-validation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from survneighbors.assess.evaluation import unscored_warning, warn_if_trained_on
from survneighbors.errors import InputError, Notices, fraction, listing, one_of, warn
from survneighbors.fitting.cross_validation import CrossValidation, to_cross_validate
from survneighbors.fitting.predictor import Predictor
from survneighbors.predict.requests import Given, Request, times_reached
from survneighbors.predict.row_values import chances_free
from survneighbors.predict.spans import Asked
from survneighbors.runtime.arrays import Floats, Indices, members
from survneighbors.scores.predictions import Predictions
from survneighbors.scores.recalibration import CALIBRATIONS
from survneighbors.scores.subgroups import Subgroup, Subgroups
from survneighbors.scores.validation import validation_table
from survneighbors.table.causes import Cause
from survneighbors.table.frames import Table
from survneighbors.table.landmarks import at_risk_after, remaining_follow_up
from survneighbors.table.missing import unseen_warning
from survneighbors.table.sample import Sample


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
    data: Table | None,
    asked: Asked,
    given: Given,
    level: float,
    cause: Cause | None,
    calibration: str,
    by: str | None,
) -> pl.DataFrame:
    one_of("calibration", calibration, CALIBRATIONS)
    fraction("level", level)
    if by == "cause" and predictor.columns.causes:
        raise InputError("by='cause' is also the name of an output column. Rename it.")
    found, groups = predictions(predictor, data, asked, given, cause, by)
    judged = {at: found.of(at) for at in found.by_cause}

    def table_of(group: Subgroup, at: int) -> pl.DataFrame:
        of = f", cause {names[at]}," if (names := predictor.columns.causes) else ""
        return validation_table(group.among(judged[at]), level, calibration, of + group.words)

    def block(group: Subgroup) -> pl.DataFrame:
        return predictor.by_cause(cause, partial(table_of, group))

    return groups.blocks(block, found.rows)


class Risks(NamedTuple):
    """Of the rows that are to be judged."""

    rows: Sample
    by_cause: dict[int, Floats]
    """NaN where a row has no prediction."""
    span: float
    fold: Indices | None

    def of(self, cause: int) -> Predictions:
        scored = ~np.isnan(risk := self.by_cause[cause])
        fold = None if self.fold is None else self.fold[scored]
        return Predictions(self.rows.take(scored), risk[scored], self.span, cause, fold)


def predictions(
    predictor: Predictor,
    data: Table | None,
    asked: Asked,
    given: Given,
    cause: Cause | None,
    by: str | None = None,
) -> tuple[Risks, Subgroups]:
    """With `given`, of the rows then at risk, and with times counted from there."""
    if given is None:
        require_follow_up_from_zero(predictor, "Validation", "Pass given= and within=")
    frame = _frame(predictor, data, given, by)
    span, reached = _span(predictor, asked, given), times_reached(predictor, frame, given)
    groups, causes, notices = Subgroups.of(frame, by), predictor.causes(cause), Notices()
    fits: Sequence[Predictor]
    if data is None:
        by_cluster = by is not None and by == predictor.columns.cluster
        whole = to_cross_validate(predictor)
        folds = CrossValidation.by_cluster(whole) if by_cluster else CrossValidation.of(whole)
        rows = _from_then_on(folds.rows.take(folds.fold < len(folds.fits)), reached, span, given)
        fits, fold = folds.fits, folds.folds_of(rows)
    else:
        rows = _other_rows(predictor, frame, reached, span, given)
        fits, fold = [predictor], np.zeros(len(rows), np.int32)
    reached = None if reached is None else reached[rows.position]
    request = Request(rows.queries(), np.zeros(len(rows), bool), None, reached)
    times, risks = asked.checked(predictor, request, notices), np.empty((len(causes), len(rows)))
    for own in members(fold):
        fit, until = fits[fold[own[0]]], times if len(times) == 1 else times[own]
        for out, number in zip(risks, causes, strict=True):
            out[own] = 1 - chances_free(fit, request.take(own), until, number, notices)[:, 0]
    if unscored := int(np.isnan(risks).any(axis=0).sum()):
        warn(unscored_warning(unscored))
    # Predictions that differ by round-off are ties.
    by_cause = dict(zip(causes, risks.round(14), strict=True))
    return Risks(rows, by_cause, span, fold if data is None else None), groups


def _frame(predictor: Predictor, data: Table | None, given: Given, by: str | None) -> pl.DataFrame:
    if data is not None:
        return predictor.training.frame_of(data, given, by)
    frame = predictor.for_own_rows().training.frame
    if predictor.training.sample.clusters < 2:
        raise InputError("One subject or cluster cannot be cross-validated. Pass other rows.")
    for role, name in (("by", by), ("given", given)):
        if isinstance(name, str) and name not in frame.schema:
            raise InputError(
                f"{role}={name!r} is not among the columns that the model has kept: "
                f"{listing(frame.columns, 20)}. Name one of those, fit with it as a feature or as "
                "cluster=, or pass a table of other rows."
            )
    return frame


def _other_rows(
    predictor: Predictor, frame: pl.DataFrame, reached: Floats | None, span: float, given: Given
) -> Sample:
    table, rule = predictor.training.rows_with_outcomes(frame), predictor.label_rule
    # Later rows tell the outcome, whether or not their features are known.
    rows = _from_then_on(table, reached, span, given)
    rows, unseen = predictor.training.completed(frame, rows, rule)
    if unseen:
        warn(unseen_warning(unseen, rule))
    warn_if_trained_on(predictor, replace(rows, time=table.time[rows.position]))
    return rows


def _from_then_on(rows: Sample, reached: Floats | None, span: float, given: Given) -> Sample:
    if reached is None:
        return rows
    rows = rows.take(rows.weight > 0)
    if not (chosen := at_risk_after(rows, reached[rows.position])).any():
        raise InputError(
            f"No row is at risk after given={given!r}. Pass the time that the subjects had "
            "reached when the forecast was made, which must lie before their outcomes."
        )
    return remaining_follow_up(rows, chosen, reached[rows.position], span)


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
