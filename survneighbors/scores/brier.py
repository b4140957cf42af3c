"""The Brier score at one time, and the share of the overall curve's error that it removes."""

from typing import Any

from survneighbors.scores.estimate import Estimate, Incomputable
from survneighbors.scores.predictions import Predictions, censored_mean


def validated_brier(found: Predictions, risk: Any) -> Estimate:
    return censored_mean(found, found.status.squared_errors(1 - risk))


def scaled_brier(brier: Estimate, null: Estimate) -> Estimate:
    if null.value < 1e-15:
        raise Incomputable("all rows have the same outcome by then")
    share = brier.value / null.value
    return Estimate(1 - share, (share * null.influence - brier.influence) / null.value)
