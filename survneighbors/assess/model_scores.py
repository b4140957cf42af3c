"""A model's concordance, IBS, Brier score and AUC, as tables."""

import numpy as np
import polars as pl

from survneighbors.assess.evaluation import Evaluation, evaluation, shared_censoring
from survneighbors.curves.forecast import Forecast
from survneighbors.fitting.predictor import Predictor
from survneighbors.runtime.arrays import Flags, Floats, Offsets, ratio
from survneighbors.scores.auc import Auc
from survneighbors.scores.concordance import Concordance
from survneighbors.selection.holdout import side_by_side
from survneighbors.table.causes import Cause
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
    pairs = Concordance(holdout.rows.take(scored), holdout.ipcw.cause, holdout.fold[scored])
    scores = {
        "concordance": pairs.value(risk[scored]),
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
        areas[at] = Auc(risks[:, at], cases, controls, holdout.fold[scored]).value()
    return _over_time(asked, "auc", areas)


def _scoring_times(predictor: Predictor, scoring: Evaluation, times: Times | None) -> Floats:
    if times is None:
        horizon = scoring.holdout.horizon
        first_entry = min(scoring.holdout.ipcw.entry.min(), horizon)
        return np.linspace(first_entry, horizon, _DEFAULT_TIMES, endpoint=False)
    return predictor.times(times)


def _over_time(times: Floats, name: str, values: Floats) -> pl.DataFrame:
    return pl.DataFrame([pl.Series("time", times), nullable(name, values)])
