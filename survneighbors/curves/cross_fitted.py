"""Curves from cross-fitted relative risks and one baseline."""

import numpy as np

from survneighbors.curves.proportional import ProportionalHazards
from survneighbors.regression.baseline import Baseline
from survneighbors.regression.cross_fitting import CrossFitted
from survneighbors.regression.partial_likelihood import PartialLikelihood, relative_risk
from survneighbors.runtime.arrays import Floats, ratio
from survneighbors.runtime.state import State
from survneighbors.table.sample import Queries, Sample


class RiskHazards(ProportionalHazards):
    """The relative risks and their errors are those of the folds' fits."""

    risks: CrossFitted

    def log_risk(self, queries: Queries) -> Floats:
        return self.risks.log_risk(queries)

    def terms_of(self, queries: Queries, cause: int) -> Floats:
        return self.risks.deviations(queries.values)[cause]

    def variance_of(self, slopes: Floats, means: Floats, cause: int) -> Floats:
        return (slopes**2).sum(axis=1)


class CrossFittedHazards(RiskHazards):
    sample: Sample

    def __init__(self, risks: CrossFitted, without_fold: int | None = None) -> None:
        """With `without_fold`, not even the baseline has seen that fold's rows."""
        folds, self.risks = risks.folds, risks
        sample, weight = folds.sample, folds.sample.weight if folds.sample.counted else folds.weight
        weight = weight if without_fold is None else weight * folds.outside(without_fold)
        likelihood = PartialLikelihood(sample, sample.event, weight)
        baselines, departed = [], likelihood.departed()
        self.spared = np.empty((sample.causes, len(sample.grid)))
        """By cause and time, the share of the baseline's rise that tied events do not face."""
        for cause, log_risk in enumerate(risks.held_out):
            found = likelihood.at(relative_risk(log_risk))
            baselines.append(Baseline.of(likelihood, found).of_cause(likelihood, sample, cause))
            spared, rises = map(likelihood.by_time, (departed * found.rises, found.rises))
            self.spared[cause] = ratio(spared, rises, 0.0)
        super().__init__(sample, likelihood.timeline, baselines)

    def state(self) -> State:
        return self.risks.state()
