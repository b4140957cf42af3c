"""CDF-REG: the paper's baseline that solves its proof's two subproblems in turn."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from survneighbors.curves.forecast import NeighborForecast, cohorts_of
from survneighbors.curves.kaplan_meier import kaplan_meier
from survneighbors.curves.risk_sets import risk_sets
from survneighbors.curves.steps import Steps
from survneighbors.errors import InputError
from survneighbors.methods.knn import KNN


class _TailForecast(NeighborForecast):
    def build_steps(self) -> Steps:
        sets = risk_sets(cohorts_of(self.neighborhoods, self.sample))
        tail = np.where(sets.n_beyond > 0, sets.n_beyond, sets.n_risk)
        # Σ d / tail is a Nelson-Aalen sum in which the tail stands for the weight at risk.
        steps = kaplan_meier(sets._replace(n_beyond=tail, n_censor=-sets.n_event))
        return steps._replace(survival=np.exp(-steps.hazard))


@dataclass(frozen=True)
class CDFReg(KNN):
    """−log S(t) = Σ wᵢ δᵢ 1{Yᵢ ≤ t} / tail(Yᵢ), over the k nearest training rows.

    Here tail(s) = Σ wⱼ 1{Yⱼ > s}, or its left limit where that is 0. `cumulative_hazard` is
    −log S. The parameters are those of `KNN`, but for `adjust`.
    """

    _checks: ClassVar = {name: check for name, check in KNN._checks.items() if name != "adjust"}
    _answers: ClassVar = KNN._answers - {"competing risks"}
    _curves: ClassVar = _TailForecast

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.adjust is not None:
            raise InputError("CDFReg cannot be adjusted. Use sn.KNN() with adjust=.")
