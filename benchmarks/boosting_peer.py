"""XGBoost's Cox loss, stopped early on a fifth of the rows, with Breslow's baseline."""

import numpy as np
import xgboost

from benchmarks.measuring import THREADS


class XGBoostCox:
    def __init__(self, train, depth):
        label, cut = np.where(train.event, train.time, -train.time), len(train.x) * 4 // 5
        fitted, watched = (
            xgboost.DMatrix(train.x[rows], label[rows]) for rows in (slice(cut), slice(cut, None))
        )
        settings = {"objective": "survival:cox", "max_depth": depth, "eta": 0.1, "nthread": THREADS}
        settings |= {"subsample": 0.8, "min_child_weight": 5}
        booster = xgboost.train(
            settings,
            fitted,
            3000,
            evals=[(watched, "watched")],
            early_stopping_rounds=20,
            verbose_eval=False,
        )
        self._booster, order = booster[: booster.best_iteration + 1], np.argsort(train.time)
        at_risk = np.cumsum(self._risk(train.x)[order][::-1])[::-1]
        self._times, self._hazard = train.time[order], np.cumsum(train.event[order] / at_risk)

    def _risk(self, x):
        return self._booster.inplace_predict(x).astype(np.float64)

    def survival(self, x, times):
        hazard = np.append(0, self._hazard)[np.searchsorted(self._times, times, "right")]
        return np.exp(-self._risk(x)[:, None] * hazard)
