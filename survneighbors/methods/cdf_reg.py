"""CDF-REG: the paper's baseline that solves its proof's two subproblems in turn."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from survneighbors.curves.forecast import NeighborForecast, cohorts_of
from survneighbors.curves.kaplan_meier import kaplan_meier
from survneighbors.curves.risk_sets import RiskSets, risk_sets
from survneighbors.curves.steps import Steps
from survneighbors.curves.ties import gap_from_ties
from survneighbors.errors import InputError
from survneighbors.methods.knn import KNN
from survneighbors.runtime.arrays import Floats, ratio
from survneighbors.table.sample import Sample


def _tail(sets: RiskSets) -> Floats:
    return np.where(sets.n_beyond > 0, sets.n_beyond, sets.n_risk)


class _TailForecast(NeighborForecast):
    def build_steps(self) -> Steps:
        sets = risk_sets(cohorts_of(self.neighborhoods, self.rows))
        # Σ d / tail is a Nelson-Aalen sum in which the tail stands for the weight at risk.
        steps = kaplan_meier(sets._replace(n_beyond=_tail(sets), n_censor=-sets.n_event))
        return steps._replace(survival=np.exp(-steps.hazard))


@dataclass(frozen=True)
class CDFReg(KNN):
    """−log S(t) = Σ wᵢ δᵢ 1{Yᵢ ≤ t} / tail(Yᵢ), over the k nearest training rows.

    Here tail(s) = Σ wⱼ 1{Yⱼ > s}, or its left limit where that is 0. `cumulative_hazard` is
    −log S. The parameters are those of `KNN`, but for `adjust`.
    """

    _checks: ClassVar = {name: check for name, check in KNN._checks.items() if name != "adjust"}
    can_answer: ClassVar = KNN.can_answer - {"competing risks"}
    _curves: ClassVar = _TailForecast

    def warnings_about(self, sample: Sample) -> Iterator[str]:
        yield from super().warnings_about(sample)
        if gap := gap_from_ties(sample, lambda sets: ratio(sets.n_event, _tail(sets), 0.0)):
            yield (
                "CDFReg's formula is for times without ties. This table's tied times make its "
                f"curves too low, by up to {gap:.2g} overall. Use sn.KNN(), which has the same "
                "neighbors."
            )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.adjust is not None:
            raise InputError("CDFReg cannot be adjusted. Use sn.KNN() with adjust=.")
