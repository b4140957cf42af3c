"""Adjusted neighbors: the smooth part is learned from all rows, and the neighbors correct it.

dH_j(s | x) = r_j(x) Σ w_i dN_ij(s) / Σ w_i Y_i(s) r_j(x_i)

Tied events leave the sum below in turn, by Efron's rule.
"""

import numpy as np

from survneighbors.curves.estimator import Estimator
from survneighbors.curves.forecast import Forecast, cohorts_of
from survneighbors.curves.kaplan_meier import kaplan_meier
from survneighbors.curves.risk_sets import Cohorts, risk_sets
from survneighbors.curves.steps import Steps
from survneighbors.neighborhoods.metrics import FeatureWeights
from survneighbors.neighborhoods.weights import Neighborhoods
from survneighbors.regression.cross_fitting import CrossFitted
from survneighbors.regression.partial_likelihood import relative_risk
from survneighbors.runtime.arrays import Floats, Indices
from survneighbors.runtime.state import State, prefixed
from survneighbors.table.counts import separation_state
from survneighbors.table.sample import Queries
from survneighbors.tails.tail import Tail


class Adjusted(Estimator):
    risks: CrossFitted

    def __init__(self, neighbors: Estimator, risks: CrossFitted) -> None:
        self.sample = neighbors.sample
        self.width = neighbors.width
        self._neighbors = neighbors
        self.risks = risks
        self.neighbor_search, self.leaves_out = neighbors.neighbor_search, neighbors.leaves_out

    def forecast(self, queries: Queries) -> Forecast:
        return AdjustedForecast(
            self._neighbors.forecast(queries), self.risks, self.risks.log_risk(queries)
        )

    def leaves(self, queries: Queries) -> tuple[Indices, Indices]:
        return self._neighbors.leaves(queries)

    def feature_weights(self) -> FeatureWeights:
        return self._neighbors.feature_weights()

    def state(self) -> State:
        of_risks = self.risks.state() | separation_state(self.risks.folds.sample)
        return self._neighbors.state() | prefixed("adjust", of_risks)


class AdjustedForecast(Forecast):
    def __init__(self, plain: Forecast, risks: CrossFitted, log_risk: Floats) -> None:
        self.sample, self.undefined, self.fell_back = plain.sample, plain.undefined, plain.fell_back
        self._plain, self._held_out, self._log_risk = plain, risks.held_out, log_risk

    def build_neighborhoods(self) -> Neighborhoods:
        return self._plain.neighborhoods

    def relative_risks(self, found: Neighborhoods) -> Floats:
        own = np.repeat(self._log_risk, np.diff(found.offsets), axis=1)
        return relative_risk(self._held_out.take(found.rows, axis=1) - own)

    def late_rates(self, tail: Tail) -> Floats:
        return super().late_rates(tail) * relative_risk(self._log_risk)

    def cohorts(self) -> Cohorts:
        found = self.behind_curves()
        return cohorts_of(found, self.rows)._replace(
            relative_risk=self.relative_risks(found), copies=self.rows.copies[found.rows]
        )

    def build_steps(self) -> Steps:
        return kaplan_meier(risk_sets(self.cohorts()))
