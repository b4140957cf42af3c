"""A whole model, ready to be summed up."""

from dataclasses import dataclass, field

import numpy as np

from survneighbors.curves.estimator import Estimator
from survneighbors.methods.base import Method
from survneighbors.runtime.arrays import Flags, Floats
from survneighbors.runtime.lazy import lazy
from survneighbors.selection.plan import Plan
from survneighbors.storage.rowless.life_table import LifeTable, life_table
from survneighbors.storage.rowless.pooling import common_codes, with_levels
from survneighbors.storage.rowless.rounding import Scale
from survneighbors.storage.rowless.subjects import Headcount
from survneighbors.table.features import Feature
from survneighbors.table.sample import Sample


@dataclass(frozen=True, eq=False)
class Source:
    given: Sample
    """The training rows with their blanks, and with no rare label but a stratum's."""
    method: Method
    estimator: Estimator
    plan: Plan
    fewest: int
    _scales: dict[int, Scale] = field(default_factory=dict)

    @property
    def sample(self) -> Sample:
        return self.estimator.sample.require_rows()

    @lazy
    def heads(self) -> Headcount:
        return Headcount(self.sample, self.fewest)

    @lazy
    def given_heads(self) -> Headcount:
        return Headcount(self.given, self.fewest)

    @lazy
    def life_table(self) -> LifeTable:
        return life_table(self.sample, self.heads)

    def scale(self, position: int) -> Scale:
        if position not in self._scales:
            column = self.given.values[:, position]
            self._scales[position] = Scale(self.given_heads, self._filled[:, position], column)
        return self._scales[position]

    @lazy
    def _filled(self) -> Floats:
        return self.given.fill(self.given.values)

    @lazy
    def kept_strata(self) -> Flags:
        """A rare one cannot be pooled, since a stratum is never imputed."""
        if (at := self.given.stratum_position) is None:
            return np.ones(1, bool)
        return common_codes(self.given.features[at], self.given.values[:, at], self.given_heads)

    def stratum_codes(self, codes: Floats) -> Floats:
        """Among those that are kept; else NaN."""
        kept = self.kept_strata
        return np.where(kept, np.cumsum(kept) - 1, np.nan)[codes.astype(np.int64)]

    @property
    def features(self) -> list[Feature]:
        return [
            with_levels(each, self.kept_strata) if each.is_stratum else each
            for each in self.given.features
        ]
