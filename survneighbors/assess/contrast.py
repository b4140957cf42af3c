"""A paired comparison of two models' scores on the same rows."""

from dataclasses import replace

import numpy as np
import polars as pl

from survneighbors.assess.evaluation import Evaluation, evaluation, shared_censoring
from survneighbors.assess.model_scores import risks_and_losses
from survneighbors.curves.uncertainty import normal_margin
from survneighbors.errors import InputError
from survneighbors.fitting.predictor import Predictor
from survneighbors.scores.concordance import Concordance
from survneighbors.scores.differences import concordance_gap_error, mean_with_error
from survneighbors.table.causes import Cause
from survneighbors.table.frames import Table, nullable
from survneighbors.table.sample import Sample
from survneighbors.table.times import Time


def paired_differences(
    first: Predictor,
    second: Predictor,
    data: Table | None,
    horizon: Time | None,
    level: float,
    censoring: str | None,
    cause: Cause | None,
) -> pl.DataFrame:
    margin = normal_margin(level)
    censoring = shared_censoring(first, censoring)
    one = evaluation(first, data, horizon, censoring)
    other = evaluation(second, data, one.holdout.horizon, censoring)
    holdout, compared = one.holdout, [(one.holdout.rows, other.holdout.rows)]
    ours, theirs = first.training.sample, second.training.sample
    if isinstance(ours, Sample) and isinstance(theirs, Sample):
        compared.append((ours, theirs))
    if not np.array_equal(holdout.fold, other.holdout.fold) or not all(
        np.array_equal(getattr(a, field), getattr(b, field))
        for a, b in compared
        for field in ("position", "time", "event", "cause", "weight")
    ):
        raise InputError(
            "The two models were trained on, or score, different rows, so their scores cannot be "
            "paired. Fit both on the same rows and clusters, and drop incomplete rows beforehand."
        )
    other = replace(other, notices=one.notices)
    return first.by_cause(
        cause, lambda number: _differences(one.for_cause(number), other.for_cause(number), margin)
    )


def _differences(one: Evaluation, other: Evaluation, margin: float) -> pl.DataFrame:
    holdout, cause = one.holdout, one.holdout.ipcw.cause
    a, b = risks_and_losses(one), risks_and_losses(other)
    risks, losses, both = (a[0], b[0]), (a[1], b[1]), a[2] & b[2]
    rows, spans, fold = holdout.rows.take(both), holdout.spans[both], holdout.fold[both]
    scores = np.array(
        [
            [Concordance(rows, cause, fold).value(risk[both]) for risk in risks],
            [mean_with_error(loss[both], spans, rows)[0] for loss in losses],
        ]
    )
    error = np.array(
        [
            concordance_gap_error(rows, fold, cause, risks[0][both], risks[1][both]),
            mean_with_error((losses[0] - losses[1])[both], spans, rows)[1],
        ]
    )
    gap = scores[:, 0] - scores[:, 1]
    names = ("first", "second", "difference", "std_error", "conf_low", "conf_high")
    columns = (*scores.T, gap, error, gap - margin * error, gap + margin * error)
    return pl.DataFrame(
        [pl.Series("metric", ["concordance", "ibs"]), *map(nullable, names, columns)]
    )
