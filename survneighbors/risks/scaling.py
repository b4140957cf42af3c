"""Standardizing the columns of a linear model."""

from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Floats, ratio
from survneighbors.runtime.state import State, stored


class Scaling(NamedTuple):
    center: Floats
    factor: Floats
    """0 for a column that is constant."""

    @classmethod
    def learn(cls, columns: Floats) -> "Scaling":
        factor = ratio(np.ones(1), columns.std(axis=0), 0.0)
        return cls(columns.mean(axis=0), np.where(np.ptp(columns, axis=0) > 0, factor, 0.0))

    @classmethod
    def stored_in(cls, state: State, name: str, columns: int) -> "Scaling | None":
        """Files before format 3 have none, and it is learned again."""
        return cls(*stored(state, name, np.float64, (2, columns))) if name in state else None

    def applied(self, columns: Floats) -> Floats:
        return (columns - self.center) * self.factor
