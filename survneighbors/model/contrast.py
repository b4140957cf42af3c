"""A paired comparison of two models on the same rows."""

from dataclasses import replace

import numpy as np
import polars as pl

from survneighbors.assess.evaluation import Evaluation, evaluation, shared_censoring
from survneighbors.assess.model_scores import risks_and_losses
from survneighbors.curves.uncertainty import normal_margin
from survneighbors.errors import InputError
from survneighbors.model.model import Model, predictor_of
from survneighbors.scores.concordance import PairsWithinFolds
from survneighbors.scores.differences import concordance_gap_error, mean_with_error
from survneighbors.table.causes import Cause
from survneighbors.table.frames import Table, nullable
from survneighbors.table.sample import Sample
from survneighbors.table.times import Time


def contrast(
    first: Model,
    second: Model,
    data: Table | None = None,
    horizon: Time | None = None,
    *,
    level: float = 0.95,
    censoring: str | None = None,
    cause: Cause | None = None,
) -> pl.DataFrame:
    """The difference between two models' scores on the same rows, with a paired interval.

    The interval allows for the sampling of those rows, and takes the fitted models as given.

    Args:
        first: A model.
        second: Another, trained on the same outcomes.
        data: Rows with outcomes. Without it, both fits are cross-validated on the same folds.
        horizon: For IBS; by default the first model's.
        level: The confidence level.
        censoring: `"marginal"` or `"training"`, as for `Model.score`.
        cause: One of competing causes; by default each, under a first column `cause`.

    Returns:
        A row for each `metric` (concordance and ibs), with `first`, `second`, their
        `difference`, and its `std_error`, `conf_low` and `conf_high`.
    """
    margin = normal_margin(level)
    censoring = shared_censoring(predictor_of(first), censoring)
    one = evaluation(predictor_of(first), data, horizon, censoring)
    other = evaluation(predictor_of(second), data, one.holdout.horizon, censoring)
    holdout, compared = one.holdout, [(one.holdout.rows, other.holdout.rows)]
    ours, theirs = (predictor_of(each).training.sample for each in (first, second))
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
    return predictor_of(first).by_cause(
        cause, lambda number: _differences(one.for_cause(number), other.for_cause(number), margin)
    )


def _differences(one: Evaluation, other: Evaluation, margin: float) -> pl.DataFrame:
    holdout, cause = one.holdout, one.holdout.ipcw.cause
    a, b = risks_and_losses(one), risks_and_losses(other)
    risks, losses, both = (a[0], b[0]), (a[1], b[1]), a[2] & b[2]
    rows, spans, fold = holdout.rows.take(both), holdout.spans[both], holdout.fold[both]
    scores = np.array(
        [
            [PairsWithinFolds(rows, fold, cause).concordance(risk[both]) for risk in risks],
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
