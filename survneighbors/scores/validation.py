"""External validation of any model's predicted risks."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import polars as pl

from survneighbors.curves.uncertainty import normal_margin
from survneighbors.errors import one_of, warn
from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.blas import one_blas_thread
from survneighbors.scores.auc import validated_auc
from survneighbors.scores.brier import scaled_brier, validated_brier
from survneighbors.scores.calibration_error import calibration_errors
from survneighbors.scores.concordance import validated_concordance
from survneighbors.scores.estimate import Estimate, Incomputable
from survneighbors.scores.observed_over_expected import log_observed_over_expected
from survneighbors.scores.predictions import Predictions, observed_risk
from survneighbors.scores.recalibration import (
    CALIBRATIONS,
    log_log,
    recalibrate,
    spline_terms,
    within_folds,
)
from survneighbors.scores.subgroups import Subgroups
from survneighbors.table.causes import Cause
from survneighbors.table.frames import Table, as_frame, nullable
from survneighbors.table.times import Time


def validate(
    data: Table,
    *,
    time: str,
    event: str,
    risk: str,
    t: Time,
    level: float = 0.95,
    event_value: Any = None,
    causes: Any = None,
    cause: Cause | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    robust: bool = False,
    calibration: str = "ipcw",
    by: str | None = None,
) -> pl.DataFrame:
    """How well predicted risks hold in a cohort: their discrimination, error and calibration.

    Args:
        data: One row for each subject, followed from time 0.
        time: As for `fit`.
        event: As for `fit`.
        risk: The column of predicted chances of the event by `t`, from any model.
        t: The time that the risks are for.
        level: The confidence level.
        event_value: As for `fit`.
        causes: As for `fit`.
        cause: The one of them that `risk` is for.
        weights: As for `fit`.
        cluster: As for `fit`.
        robust: As for `fit`.
        calibration: The model behind the slope, `ici`, `e50` and `e90`. `"ipcw"` is a regression
            of the outcome at `t`, with censoring weights. `"cox"` is a Cox model, as in McLernon
            et al. (2023), and is right only if the hazards are proportional.
        by: A column, for each of whose values there is a block of measures.

    Returns:
        A row for each `measure`, with its `estimate`, `conf_low` and `conf_high`: `concordance`,
        `uno_concordance`, `auc`, `brier`, `null_brier`, `scaled_brier`, `observed_over_expected`,
        `calibration_slope`, `ici`, `e50` and `e90`. One that cannot be computed is null, and a
        warning says why.
    """
    names = {"time": time, "event": event, "risk": risk, "weights": weights, "cluster": cluster}
    frame = as_frame(data, [*names.values(), by])
    found = Predictions.read(frame, names, t, event_value, causes, cause, robust)
    table = Subgroups.of(frame, by).blocks(
        lambda group: validation_table(group.among(found), level, calibration, group.words),
        found.rows,
    )
    areas = table.filter(measure="auc")
    if (areas["conf_high"] < 0.5).fill_null(False).all():
        warn(
            f"The AUC is {areas['estimate'][0]:.2f}, clearly below 0.5. If the column holds "
            "survival, pass 1 − survival as the risk."
        )
    return table


def validation_table(
    found: Predictions, level: float, calibration: str, where: str = ""
) -> pl.DataFrame:
    """`where` names the rows in warnings."""
    one_of("calibration", calibration, CALIBRATIONS)
    margin = normal_margin(level)
    lines: dict[str, Floats] = {}
    reasons: dict[str, list[str]] = {}
    for names, compute in _measures(found, margin, level, calibration).items():
        try:
            if not len(found.rows):
                raise Incomputable("no row has a prediction")
            if not found.censoring.covers(found.t):
                raise Incomputable(f"the rows' follow-up ends at {found.censoring.follow_up:g}")
            with one_blas_thread():
                values = np.reshape(compute(), (-1, 3))
        except Incomputable as reason:
            values = np.full((len(names), 3), np.nan)
            reasons.setdefault(str(reason), []).extend(names)
        lines.update(zip(names, values, strict=True))
    for why, measures in reasons.items():
        warn(f"At time {found.t:g}{where} there is no {', '.join(measures)}: {why}.")
    columns = map(
        nullable, ("estimate", "conf_low", "conf_high"), np.array(list(lines.values())).T.copy()
    )
    return pl.DataFrame([pl.Series("measure", list(lines)), *columns])


def _measures(
    found: Predictions, margin: float, level: float, calibration: str
) -> dict[tuple[str, ...], Callable[[], Any]]:
    independent = found.rows.copies.sum() if found.rows.counted else found.rows.clusters
    # riskRegression divides a variance by n − 1, and survival's concordance by n.
    unbiased = np.sqrt(independent / max(independent - 1, 1))

    def interval(estimate: Estimate, factor: float = unbiased, least: float = 0.0) -> Floats:
        width = margin * factor * found.std_error(estimate.influence)
        return np.clip(estimate.value + np.array([0, -width, width]), least, 1)

    def observed_over_expected() -> Floats:
        log_ratio, influence = log_observed_over_expected(found)
        width = margin * unbiased * found.std_error(influence)
        return np.exp(log_ratio + np.array([0, -width, width]))

    def slope() -> Floats:
        line = recalibrate(found, within_folds(found, predictor())[:, None], calibration)
        return line.parameters[1] + margin * np.sqrt(line.covariance[1, 1]) * np.array([0, -1, 1])

    def errors() -> Floats:
        curve = recalibrate(found, spline_terms(predictor(), found.rows.weight), calibration)
        return calibration_errors(found, curve, level)

    predictor = cache(partial(log_log, found))
    brier = cache(lambda: validated_brier(found, found.risk))
    null = cache(lambda: validated_brier(found, observed_risk(found).value))
    return {
        ("concordance",): lambda: interval(validated_concordance(found, uno=False), 1.0),
        ("uno_concordance",): lambda: interval(validated_concordance(found, uno=True), 1.0),
        ("auc",): lambda: interval(validated_auc(found)),
        ("brier", "null_brier"): lambda: [interval(brier()), interval(null())],
        ("scaled_brier",): lambda: interval(scaled_brier(brier(), null()), least=-np.inf),
        ("observed_over_expected",): observed_over_expected,
        ("calibration_slope",): slope,
        ("ici", "e50", "e90"): errors,
    }
