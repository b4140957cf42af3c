"""A model's side of a conformal lower bound: its cross-validated curves, handed to `analysis`."""

from dataclasses import replace

from survneighbors.assess.conformal import LowerBound, heaps
from survneighbors.assess.evaluation import Evaluation, evaluation
from survneighbors.assess.validation import require_follow_up_from_zero
from survneighbors.curves.forecast import Forecast
from survneighbors.fitting.predictor import Predictor
from survneighbors.runtime.arrays import Floats, Offsets
from survneighbors.selection.holdout import Trained
from survneighbors.storage.corrections import BOUND_ON_HEAP, warn_if_older
from survneighbors.table.times import last_at_or_before


def calibrated_bound(predictor: Predictor, level: float) -> LowerBound:
    require_follow_up_from_zero(predictor, "A lower bound")
    predictor.require_rows("Calibrating a lower bound")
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
