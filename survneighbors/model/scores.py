"""Judging a model against outcomes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from survneighbors.curves.forecast import Forecast
from survneighbors.errors import counted, fraction, one_of, warn, whole_number
from survneighbors.metrics.auc import weighted_auc
from survneighbors.metrics.censoring import Censoring
from survneighbors.metrics.concordance import PairCounter
from survneighbors.metrics.differences import mean_with_error
from survneighbors.metrics.ipcw import CENSORING_MODELS
from survneighbors.model.predictor import Predictor, Request
from survneighbors.runtime.arrays import Flags, Floats, ratio
from survneighbors.runtime.memory import require_memory
from survneighbors.runtime.progress import tracked
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.selection.holdout import Holdout
from survneighbors.summaries.calibration import calibration_table
from survneighbors.table.columns import feature_columns, read_scored_rows
from survneighbors.table.frames import Table, as_frame, nullable
from survneighbors.table.times import Time, Times

_DEFAULT_TIMES = 50


def score(
    predictor: Predictor, data: Table | None, horizon: Time | None, censoring: str | None
) -> pl.DataFrame:
    return score_table(predictor, holdout_of(predictor, data, horizon, censoring))


def score_table(predictor: Predictor, holdout: Holdout) -> pl.DataFrame:
    risk, losses, scored = risks_and_losses(predictor, holdout)
    rows, span = holdout.ipcw.rows.take(scored), holdout.integrator.spans[scored].sum()
    scores = {
        "concordance": PairCounter(rows).concordance(risk[scored]),
        "ibs": losses[scored].sum() / (span or np.nan),
        "horizon": holdout.horizon,
    }
    return pl.DataFrame(nullable(name, np.array([value])) for name, value in scores.items())


def brier(
    predictor: Predictor, data: Table | None, times: Times | None, censoring: str | None
) -> pl.DataFrame:
    holdout = holdout_of(predictor, data, None, censoring)
    ipcw, asked = holdout.ipcw, _scoring_times(predictor, holdout, times)

    def work(forecast: Forecast, block: slice) -> tuple[Floats, Flags]:
        survival, scored = ipcw.survival(forecast, block, asked), ~forecast.undefined
        errors = ipcw.weights(asked, block, forecast).squared_errors(survival)
        return np.stack([errors, ipcw.entered(asked, block)])[:, scored].sum(axis=1), scored

    sums, scored = zip(*predictor.blocks(_request(holdout), work, len(asked)), strict=True)
    _warn_of_unscored(np.concatenate(scored))
    errors, entered = np.sum(sums, axis=0)
    return pl.DataFrame(
        [pl.Series("time", asked), nullable("brier", ratio(errors, entered, np.nan))]
    )


def auc(predictor: Predictor, data: Table | None, times: Times | None) -> pl.DataFrame:
    holdout = holdout_of(predictor, data, None, "marginal")
    asked = _scoring_times(predictor, holdout, times)
    survival, scored = _survival(predictor, holdout, asked)
    # Predictions that differ by round-off are ties.
    risks, areas = -survival[scored].round(12), np.empty(len(asked))
    for at in range(len(asked)):
        controls, cases = holdout.ipcw.weights(asked[[at]], slice(None))
        areas[at] = weighted_auc(risks[:, at], cases[scored, 0], controls[scored, 0])
    return pl.DataFrame([pl.Series("time", asked), nullable("auc", areas)])


def calibration(
    predictor: Predictor, data: Table | None, t: Time | None, groups: int, level: float
) -> pl.DataFrame:
    holdout = holdout_of(predictor, data, None, "marginal")
    time = predictor.horizon if t is None else predictor.time("t", t)
    groups, level = whole_number("groups", groups), fraction("level", level)
    # From time 0, as the group's own curve is.
    from_zero = replace(holdout.ipcw, rows=replace(holdout.ipcw.rows, entry=None))
    survival, scored = _survival(predictor, replace(holdout, ipcw=from_zero), np.array([time]))
    rows = holdout.ipcw.rows.take(scored)
    return calibration_table(rows, survival[scored, 0], time, groups, level)


def importance(
    predictor: Predictor, data: Table | None, horizon: Time | None, repeats: int
) -> pl.DataFrame:
    holdout = holdout_of(predictor, data, horizon, "marginal")
    repeats, queries = whole_number("repeats", repeats), holdout.queries
    _, base, scored = risks_and_losses(predictor, holdout)
    subject, spans = holdout.ipcw.rows.subject[scored], holdout.integrator.spans[scored]
    features, rises = predictor.columns.features, []
    for at in tracked(
        range(len(features)), len(features), "Shuffling", predictor.plan.workers.progress
    ):
        total = np.zeros(len(base))
        for repeat in range(repeats):
            values = queries.values.copy()
            values[:, at] = values[
                shuffled(predictor.plan.seed, Purpose.PERMUTING, len(base), repeat), at
            ]
            request = _request(holdout)._replace(queries=queries._replace(values=values))
            # That shuffled rows lack neighbors is part of what is being measured.
            blocks = predictor.blocks(
                request, holdout.integrator.losses, on_fallback=lambda _: None
            )
            total += np.concatenate(list(blocks)) - base
        rises.append(mean_with_error(total[scored] / repeats, spans, subject))
    columns = map(nullable, ("importance", "std_error"), np.array(rises).T.copy())
    table = pl.DataFrame([pl.Series("feature", features), *columns])
    return table.sort("importance", descending=True, maintain_order=True)


def holdout_of(
    predictor: Predictor, data: Table | None, horizon: Time | None, censoring: str | None
) -> Holdout:
    plan, sample = predictor.plan, predictor.sample
    if censoring is not None:
        plan = replace(plan, censoring=one_of("censoring", censoring, CENSORING_MODELS))
    if plan.floor is not None:
        predictor.method._require("conditional censoring")
    last = predictor.horizon if horizon is None else predictor.time("horizon", horizon)
    if data is None:
        return Holdout.of_training_rows(sample, sample, Censoring(sample), last, plan)
    frame = as_frame(data)
    features = predictor.features_for(feature_columns(frame, predictor.columns))
    rows = read_scored_rows(
        frame, predictor.columns, features, durations=predictor.training.durations
    )
    rows = rows.imputed(predictor.training.sample)
    return Holdout.of_new_rows(sample, rows, Censoring(sample), last, plan)


def _scoring_times(predictor: Predictor, holdout: Holdout, times: Times | None) -> Floats:
    if times is None:
        asked = np.linspace(0, holdout.horizon, _DEFAULT_TIMES, endpoint=False)
    else:
        asked = predictor.times(times)
    if holdout.ipcw.floor is None:
        holdout.ipcw.censoring.require(asked.max(initial=0), inclusive=True)
    return asked


def risks_and_losses(predictor: Predictor, holdout: Holdout) -> tuple[Floats, Floats, Flags]:
    integrator, risk_times = holdout.integrator, holdout.risk_times

    def work(forecast: Forecast, block: slice) -> Floats:
        return np.column_stack([forecast.risk(risk_times), integrator.losses(forecast, block)])

    values, scored = _per_row(predictor, holdout, work, 2)
    return values[:, 0], values[:, 1], scored


def _survival(predictor: Predictor, holdout: Holdout, times: Floats) -> tuple[Floats, Flags]:
    rows = len(holdout.ipcw.rows)
    what = f"The survival of {rows:,} rows at {len(times):,} times"
    require_memory(16.0 * rows * len(times), what, "Ask for fewer times.")
    return _per_row(
        predictor, holdout, lambda of, block: holdout.ipcw.survival(of, block, times), len(times)
    )


def _per_row(
    predictor: Predictor, holdout: Holdout, work: Callable[[Forecast, slice], Floats], width: int
) -> tuple[Floats, Flags]:
    """Each row's values, and whether it has a prediction to be scored."""
    blocks = predictor.blocks(
        _request(holdout), lambda of, at: (work(of, at), ~of.undefined), width
    )
    values, scored = map(np.concatenate, zip(*blocks, strict=True))
    _warn_of_unscored(scored)
    return values, scored


def _request(holdout: Holdout) -> Request:
    return Request(holdout.queries, np.zeros(len(holdout.ipcw.rows), bool))


def _warn_of_unscored(scored: Flags) -> None:
    if not scored.all():
        warn(
            f"Left out of the score: {counted(int((~scored).sum()), 'row')} with a null "
            "prediction, for want of a neighbor or of an out-of-bag tree."
        )
