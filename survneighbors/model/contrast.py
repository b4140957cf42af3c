"""A paired comparison of two models on the same rows."""

import numpy as np
import polars as pl

from survneighbors.curves.uncertainty import normal_margin
from survneighbors.errors import InputError
from survneighbors.metrics.concordance import PairCounter
from survneighbors.metrics.differences import concordance_gap_error, mean_with_error
from survneighbors.model.model import Model
from survneighbors.model.scores import holdout_of, risks_and_losses
from survneighbors.table.frames import Table, nullable
from survneighbors.table.times import Time


def contrast(
    first: Model,
    second: Model,
    data: Table | None = None,
    horizon: Time | None = None,
    *,
    level: float = 0.95,
) -> pl.DataFrame:
    """The difference between two models' scores on the same rows, with a paired interval.

    The interval allows for the sampling of those rows, and takes the fitted models as given.

    Args:
        first: A model.
        second: Another, trained on the same outcomes.
        data: Rows with outcomes. Without it, the training rows' leave-one-out predictions.
        horizon: For IBS; by default the first model's.
        level: The confidence level.

    Returns:
        A row for each `metric` (concordance and ibs), with `first`, `second`, their
        `difference`, and its `std_error`, `conf_low` and `conf_high`.
    """
    margin = normal_margin(level)
    one = holdout_of(first._predictor, data, horizon, "marginal")
    other = holdout_of(second._predictor, data, one.horizon, "marginal")
    if not all(
        np.array_equal(getattr(a, field), getattr(b, field))
        for a, b in ((one.ipcw.rows, other.ipcw.rows), (one.training, other.training))
        for field in ("position", "time", "event", "weight")
    ):
        raise InputError(
            "The two models were trained on, or score, different rows, so their scores cannot be "
            "paired. Fit both on the same rows, and drop incomplete rows beforehand."
        )
    a, b = risks_and_losses(first._predictor, one), risks_and_losses(second._predictor, other)
    risks, losses, both = (a[0], b[0]), (a[1], b[1]), a[2] & b[2]
    rows, spans = one.ipcw.rows.take(both), one.integrator.spans[both]
    scores = np.array(
        [
            [PairCounter(rows).concordance(risk[both]) for risk in risks],
            [mean_with_error(loss[both], spans, rows.subject)[0] for loss in losses],
        ]
    )
    error = np.array(
        [
            concordance_gap_error(rows, risks[0][both], risks[1][both]),
            mean_with_error((losses[0] - losses[1])[both], spans, rows.subject)[1],
        ]
    )
    gap = scores[:, 0] - scores[:, 1]
    names = ("first", "second", "difference", "std_error", "conf_low", "conf_high")
    columns = (*scores.T, gap, error, gap - margin * error, gap + margin * error)
    return pl.DataFrame(
        [pl.Series("metric", ["concordance", "ibs"]), *map(nullable, names, columns)]
    )
