"""How far the order of a category's levels would hold on other rows.

Levels that are ordered by their own outcomes always give a fine split, and the finer the more
levels there are. Each level's sum of scores is therefore set beside the same sum with a random sign
for each cluster, which has the same noise and none of the effect.
"""

from typing import Any

import numpy as np

from survneighbors.runtime.jit import helper
from survneighbors.runtime.randomness import draw

FREE_LEVELS = 4
"""Ordering so few gains about as much by chance as trying a number's thresholds does."""


@helper
def random_sign(key: Any, cluster: int) -> float:
    return 1.0 - 2.0 * np.float64(draw(key, np.uint64(cluster)) >> np.uint64(63))


@helper
def lasting_share(squares: float, signed_squares: float, levels: int) -> float:
    """Of a split's statistic, from the two standardized sums of squares over the levels."""
    if levels <= FREE_LEVELS or squares <= 0:
        return 1.0
    real = 1 - signed_squares / squares * (1 - FREE_LEVELS / levels)
    # Under noise alone, that share has a standard error of about 2 / √levels.
    return real * real if real > min(0.3, 4 / levels**0.5) else 0.0
