"""Tests whose statistic has a chi-square distribution."""

import math
from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Floats

_FLAT = 1e-10
"""An eigenvalue of a correlation matrix that is only round-off."""


class ChiSquare(NamedTuple):
    statistic: float
    """NaN where there is nothing to test."""
    df: int

    @classmethod
    def of(cls, score: Floats, variance: Floats, negligible: float = 0.0) -> "ChiSquare":
        """uᵀ V⁻ u, with as many degrees of freedom as V has directions that vary."""
        varies = np.abs(np.diag(variance)) > negligible
        spread = np.sqrt(np.abs(np.diag(variance)[varies]))
        sizes, axes = np.linalg.eigh(variance[np.ix_(varies, varies)] / np.outer(spread, spread))
        if not (kept := sizes > _FLAT).any() or sizes.min() < -_FLAT:
            return cls(math.nan, 0)
        along = score[varies] / spread @ axes[:, kept]
        return cls(float((along**2 / sizes[kept]).sum()), int(kept.sum()))

    @property
    def p_value(self) -> float:
        """The upper tail, which for whole degrees of freedom is a finite sum."""
        if not (half := self.statistic / 2) > 0:
            return math.nan if math.isnan(half) else 1.0
        powers = np.arange(self.df / 2 - 1, -0.25, -1)
        terms = (math.exp(k * math.log(half) - half - math.lgamma(k + 1)) for k in powers)
        return min(math.fsum(terms) + self.df % 2 * math.erfc(math.sqrt(half)), 1.0)
