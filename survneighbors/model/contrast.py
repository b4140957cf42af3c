"""A paired comparison of two models on the same rows."""

import polars as pl

from survneighbors.assess.contrast import paired_differences
from survneighbors.model.model import Model, predictor_of
from survneighbors.table.causes import Cause
from survneighbors.table.frames import Table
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
    return paired_differences(
        predictor_of(first), predictor_of(second), data, horizon, level, censoring, cause
    )
