"""Curves from cross-fitted relative risks and one baseline."""

import numpy as np

from survneighbors.curves.proportional import ProportionalHazards
from survneighbors.regression.cross_fitting import CrossFitted
from survneighbors.regression.efron import EfronLikelihood
from survneighbors.regression.partial_likelihood import Baseline, relative_risk
from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.state import State
from survneighbors.table.sample import Queries


class CrossFittedHazards(ProportionalHazards):
    risks: CrossFitted

    def __init__(self, risks: CrossFitted, without_fold: int | None = None) -> None:
        """With `without_fold`, not even the baseline has seen that fold's rows."""
        folds, self.risks = risks.folds, risks
        sample, weight = folds.sample, folds.sample.weight if folds.sample.counted else folds.weight
        weight = weight if without_fold is None else weight * folds.outside(without_fold)
        baselines = []
        for event, log_risk in zip(sample.cause_events, risks.held_out, strict=True):
            likelihood = EfronLikelihood(sample, event, weight, slice(None))
            found, places = likelihood.at(relative_risk(log_risk)), np.append(0, likelihood.places)
            running = found.hazard[places], likelihood.variance(found)[places]
            baselines.append(Baseline(*running, np.empty((len(places), 0))))
        super().__init__(sample, baselines)

    def state(self) -> State:
        return self.risks.state()

    def log_risk(self, queries: Queries) -> Floats:
        return self.risks.log_risk(queries)

    def terms_of(self, queries: Queries, cause: int) -> Floats:
        return self.risks.deviations(queries.values)[cause]

    def variance_of(self, slopes: Floats, means: Floats, cause: int) -> Floats:
        return (slopes**2).sum(axis=1)
