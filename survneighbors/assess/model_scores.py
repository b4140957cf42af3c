"""Judging a model against outcomes."""

from dataclasses import replace

import numpy as np
import polars as pl

from survneighbors.assess.calibration import calibration_table
from survneighbors.assess.evaluation import Evaluation, evaluation
from survneighbors.curves.forecast import Forecast
from survneighbors.errors import fraction, one_of, whole_number
from survneighbors.fitting.predictor import Predictor
from survneighbors.runtime.arrays import Flags, Floats, Offsets, in_proportion, members, ratio
from survneighbors.runtime.progress import tracked
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.scores.auc import weighted_auc
from survneighbors.scores.concordance import PairsWithinFolds
from survneighbors.scores.differences import mean_with_error
from survneighbors.selection.holdout import side_by_side
from survneighbors.table.causes import Cause
from survneighbors.table.features import source_columns
from survneighbors.table.frames import Table, noted, nullable
from survneighbors.table.times import Time, Times

_DEFAULT_TIMES = 50


def score(
    predictor: Predictor,
    data: Table | None,
    horizon: Time | None,
    censoring: str | None,
    cause: Cause | None,
) -> pl.DataFrame:
    scoring = evaluation(predictor, data, horizon, censoring)
    return predictor.by_cause(cause, lambda number: score_table(scoring.for_cause(number)))


def score_table(scoring: Evaluation, risk_over: Floats | None = None) -> pl.DataFrame:
    holdout = scoring.holdout
    risk, losses, scored = risks_and_losses(scoring, risk_over)
    pairs = PairsWithinFolds(holdout.rows.take(scored), holdout.fold[scored], holdout.ipcw.cause)
    scores = {
        "concordance": pairs.concordance(risk[scored]),
        "ibs": losses[scored].sum() / (holdout.spans[scored].sum() or np.nan),
        "horizon": holdout.horizon,
    }
    return pl.DataFrame(nullable(name, np.array([value])) for name, value in scores.items())


def risks_and_losses(
    scoring: Evaluation, risk_over: Floats | None = None
) -> tuple[Floats, Floats, Flags]:
    """The losses are NaN if the horizon lies past the rows' follow-up."""
    holdout = scoring.holdout
    reached = scoring.reaches(np.array([holdout.horizon]))[0]
    values, scored = scoring.per_row(
        lambda training: side_by_side(holdout.risks(training, risk_over), holdout.losses(training)),
        2,
    )
    return values[:, 0], np.where(reached, values[:, 1], np.nan), scored


def brier(
    predictor: Predictor,
    data: Table | None,
    times: Times | None,
    censoring: str | None,
    cause: Cause | None,
) -> pl.DataFrame:
    scoring = evaluation(predictor, data, None, censoring)
    asked = _scoring_times(predictor, scoring, times)
    table = predictor.by_cause(cause, lambda number: _brier(scoring.for_cause(number), asked))
    if scoring.holdout.ipcw.floor is not None or predictor.columns.entry is not None:
        return table
    references = (
        scoring.holdout.for_cause(number).ipcw.null_brier(asked)
        for number in predictor.causes(cause)
    )
    return noted(table, reference=np.concatenate(list(references)))


def _brier(scoring: Evaluation, asked: Floats) -> pl.DataFrame:
    ipcw, reached = scoring.holdout.ipcw, scoring.reaches(asked)

    def errors(forecast: Forecast, rows: Offsets) -> Floats:
        survival = ipcw.survival(forecast, rows, asked)
        return ipcw.weights(asked, rows, forecast).squared_errors(survival)

    values, scored = scoring.per_row(lambda _: errors, len(asked))
    means = ratio(values.sum(axis=0, where=scored[:, None]), ipcw.entered(asked, scored), np.nan)
    return _over_time(asked, "brier", np.where(reached, means, np.nan))


def auc(
    predictor: Predictor,
    data: Table | None,
    times: Times | None,
    censoring: str | None,
    cause: Cause | None,
) -> pl.DataFrame:
    scoring = evaluation(predictor, data, None, shared_censoring(predictor, censoring))
    asked = _scoring_times(predictor, scoring, times)
    return predictor.by_cause(cause, lambda number: _auc(scoring.for_cause(number), asked))


def _auc(scoring: Evaluation, asked: Floats) -> pl.DataFrame:
    holdout, reached = scoring.holdout, scoring.reaches(asked)
    survival, scored = scoring.survival(holdout.ipcw, asked)
    # Predictions that differ by round-off are ties.
    risks, areas = -survival[scored].round(12), np.full(len(asked), np.nan)
    for at in np.flatnonzero(reached):
        controls, cases = (
            each[scored, 0] for each in holdout.ipcw.weights(asked[[at]], slice(None))
        )
        areas[at] = weighted_auc(risks[:, at], cases, controls, holdout.fold[scored])
    return _over_time(asked, "auc", areas)


def calibration(
    predictor: Predictor,
    data: Table | None,
    t: Time | None,
    groups: int,
    level: float,
    cause: Cause | None,
) -> pl.DataFrame:
    groups, level = whole_number("groups", groups), fraction("level", level)
    scoring = evaluation(predictor, data, None if t is None else predictor.time("t", t), "marginal")
    as_incidence = predictor.columns.causes is not None
    found = {
        at: _calibration(scoring.for_cause(at), groups, level, as_incidence)
        for at in predictor.causes(cause)
    }
    table = predictor.by_cause(cause, lambda number: found[number][0])
    return noted(
        table, time=scoring.holdout.horizon, predictions=[each[1] for each in found.values()]
    )


def _calibration(
    scoring: Evaluation, groups: int, level: float, as_incidence: bool
) -> tuple[pl.DataFrame, Floats]:
    holdout, time = scoring.holdout, np.array([scoring.holdout.horizon])
    # From time 0, as the group's own curve is.
    from_zero = replace(holdout.ipcw, rows=replace(holdout.rows, entry=None))
    survival, scored = scoring.survival(from_zero, time)
    rows, fold = holdout.rows.take(scored), holdout.fold[scored]
    predicted = 1 - survival[scored, 0] if as_incidence else survival[scored, 0]
    cause = holdout.ipcw.cause if as_incidence else None
    table = calibration_table(rows, predicted, fold, time[0], groups, level, cause)
    if scoring.reaches(time)[0]:
        return table, predicted
    unknown = pl.lit(None, pl.Float64)
    return table.with_columns(observed=unknown, conf_low=unknown, conf_high=unknown), predicted


def importance(
    predictor: Predictor,
    data: Table | None,
    horizon: Time | None,
    repeats: int,
    censoring: str | None,
    cause: Cause | None,
) -> pl.DataFrame:
    repeats = whole_number("repeats", repeats)
    scoring = evaluation(
        predictor, data, horizon, shared_censoring(predictor, censoring), by_subject=True
    )
    return predictor.by_cause(cause, lambda number: _importance(scoring.for_cause(number), repeats))


def _importance(scoring: Evaluation, repeats: int) -> pl.DataFrame:
    holdout, plan = scoring.holdout, scoring.holdout.plan
    source = source_columns(holdout.rows.features)
    features = [feature.name for feature in holdout.rows.features if feature.flag_of is None]
    _, base, scored = risks_and_losses(scoring)
    # A value comes from the same fold, whose fit has not seen it either.
    donors = np.empty((repeats, len(base)), np.int64)
    for repeat, rows in ((r, rows) for r in range(repeats) for rows in members(holdout.fold)):
        drawn = rows[in_proportion(holdout.rows.weight[rows], len(rows), (repeat + 0.5) / repeats)]
        donors[repeat, rows] = drawn[shuffled(plan.seed, Purpose.PERMUTING, len(rows), repeat)]
    quiet, rises = replace(holdout, plan=holdout.plan.within_task()), []
    for at in tracked(range(len(features)), len(features), "Shuffling", plan.workers.progress):
        total = np.zeros(len(base))
        for donor in donors:
            values = holdout.queries.values.copy()
            values[:, source == at] = values[:, source == at][donor]
            mixed = replace(quiet, queries=holdout.queries._replace(values=values))
            # That shuffled rows lack neighbors is part of what is being measured.
            losses = replace(scoring, holdout=mixed).per_row(holdout.losses, quiet=True)[0]
            total += losses[:, 0] - base
        judged = holdout.rows.take(scored)
        rises.append(mean_with_error(total[scored] / repeats, holdout.spans[scored], judged))
    columns = map(nullable, ("importance", "std_error"), np.array(rises).T.copy())
    table = pl.DataFrame([pl.Series("feature", features), *columns])
    return table.sort("importance", descending=True, maintain_order=True)


def shared_censoring(predictor: Predictor, censoring: str | None) -> str:
    """For scores that compare rows or models, which takes one G for all."""
    if censoring is None:
        return "training" if predictor.plan.censoring == "training" else "marginal"
    return str(one_of("censoring", censoring, ("marginal", "training")))


def _scoring_times(predictor: Predictor, scoring: Evaluation, times: Times | None) -> Floats:
    if times is None:
        horizon = scoring.holdout.horizon
        first_entry = min(scoring.holdout.ipcw.entry.min(), horizon)
        return np.linspace(first_entry, horizon, _DEFAULT_TIMES, endpoint=False)
    return predictor.times(times)


def _over_time(times: Floats, name: str, values: Floats) -> pl.DataFrame:
    return pl.DataFrame([pl.Series("time", times), nullable(name, values)])
