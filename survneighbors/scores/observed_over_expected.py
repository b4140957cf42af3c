"""The observed risk over the mean of the predicted ones."""

import math

from survneighbors.scores.estimate import Estimate, Incomputable
from survneighbors.scores.predictions import Predictions, mean_of, observed_risk


def log_observed_over_expected(found: Predictions) -> Estimate:
    observed, expected = observed_risk(found), mean_of(found, found.rows.weight * found.risk)
    if not observed.value or not expected.value:
        raise Incomputable(
            "no row has had the event by then" if expected.value else "all risks are 0"
        )
    influence = observed.influence / observed.value - expected.influence / expected.value
    return Estimate(math.log(observed.value / expected.value), influence)
