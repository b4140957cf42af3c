"""A measure with each row's influence on it, or the reason why there is none."""

from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Floats

NO_PAIR = "no two rows can be compared"


class Estimate(NamedTuple):
    value: float
    influence: Floats
    """Its slope by the logarithm of each row's case weight."""


class Incomputable(Exception):
    """A measure has no value. The message says why."""


def concordant_share(won: Floats, pairs: Floats) -> Estimate:
    """From the weight of each row's concordant pairs, and of all its pairs. NaN without a pair."""
    if not (total := pairs.sum()) > 0:
        return Estimate(np.nan, np.zeros(len(pairs)))
    # Every pair is counted from both of its rows.
    share = won.sum() / total
    return Estimate(float(share), 2 * (won - share * pairs) / total)
