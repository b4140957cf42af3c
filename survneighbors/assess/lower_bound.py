"""A model's lower bound on the event time, calibrated on its cross-validated curves."""

from dataclasses import replace
from typing import Any

import polars as pl

from survneighbors.assess.conformal import LowerBound, heaps
from survneighbors.assess.evaluation import Evaluation, evaluation
from survneighbors.assess.validation import require_follow_up_from_zero
from survneighbors.curves.forecast import Forecast
from survneighbors.errors import Notices, fraction
from survneighbors.fitting.predictor import Predictor, WholePredictor
from survneighbors.predict.expressions import expression
from survneighbors.runtime.arrays import Floats, Offsets
from survneighbors.selection.holdout import Trained
from survneighbors.table.times import last_at_or_before


def lower_bound(model: Predictor, level: float) -> pl.Expr:
    require_follow_up_from_zero(model, "A lower bound")
    predictor = model.whole("Calibrating a lower bound")
    bound, notices = _calibrated_bound(predictor, fraction("level", level)), Notices()

    def times(forecast: Forecast, *_: Any) -> Floats:
        found = bound.times(forecast.steps, grid := forecast.sample.grid)
        if (found >= bound.limit).any():
            notices.once(
                "follow-up",
                f"Follow-up is too short to tell a bound past {bound.limit:g}, so some bounds stop "
                "there and are lower than they need be. Use a higher level=, or rows with longer "
                "follow-up.",
            )
        found = bound.before_heaps(found, grid)
        if grid[0] == 0 and 0 in bound.heaps and (found == 0).any():
            notices.once(
                "time 0",
                "Many events happen at time 0, and no bound can lie before them. Subjects whose "
                "bound is 0 may outlive it less often than level= says.",
            )
        return found

    return expression(predictor, "lower_bound", times)


def _calibrated_bound(predictor: WholePredictor, level: float) -> LowerBound:
    scoring = evaluation(predictor, None, None, "marginal")
    rows = scoring.holdout.rows

    def at_own_time(forecast: Forecast, block: Offsets) -> Floats:
        return forecast.at(last_at_or_before(forecast.sample.grid, rows.time[block, None]))[0]

    def calibrated(judged: Evaluation) -> LowerBound:
        survival = judged.per_row(lambda _: at_own_time, quiet=True)[0][:, 0]
        return LowerBound.calibrated(rows, survival, scoring.holdout.ipcw.censoring, level, tied)

    if not len(tied := heaps(predictor.sample)):
        return calibrated(scoring)
    predictor.warn_if_corrected("bound on a heap")
    # The folds' curves may part a heap that the model's own curves take or leave as a whole.
    own = replace(scoring, fits=[Trained(predictor.estimator.alone(), predictor.sample)])
    return min(map(calibrated, (scoring, own)), key=lambda bound: bound.threshold)
