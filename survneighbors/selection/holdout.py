"""Scoring forecasts on one set of held-out rows."""

from dataclasses import dataclass

import numpy as np

from survneighbors.curves.estimator import Family
from survneighbors.curves.forecast import Forecast
from survneighbors.metrics.censoring import Censoring
from survneighbors.metrics.concordance import PairCounter
from survneighbors.metrics.ibs import Integrator
from survneighbors.metrics.ipcw import Ipcw
from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.lazy import lazy
from survneighbors.selection.plan import Plan
from survneighbors.table.sample import Queries, Sample
from survneighbors.table.times import last_at_or_before


def times_from(grid: Floats, times: Floats) -> Floats:
    """How many of `times` lie at or after each grid time: what `Forecast.risk` takes."""
    counts = np.bincount(last_at_or_before(grid, times) + 1, minlength=len(grid) + 1)[1:]
    return np.cumsum(counts[::-1])[::-1].astype(np.float64)


@dataclass(frozen=True, eq=False)
class Holdout:
    training: Sample
    ipcw: Ipcw
    queries: Queries
    horizon: float
    plan: Plan
    risk_over: Floats | None = None
    """The times over which a risk sums the hazard, if not the training event times."""

    @classmethod
    def of_new_rows(
        cls, training: Sample, rows: Sample, censoring: Censoring, horizon: float, plan: Plan
    ) -> "Holdout":
        rows = rows.episodes()
        return cls(training, Ipcw(rows, censoring, plan.floor), rows.queries(), horizon, plan)

    @classmethod
    def of_training_rows(
        cls, training: Sample, rows: Sample, censoring: Censoring, horizon: float, plan: Plan
    ) -> "Holdout":
        """For rows taken from `training`, each predicted without its own subject."""
        new = cls.of_new_rows(training, rows, censoring, horizon, plan)
        own = training.subject[np.searchsorted(training.position, new.ipcw.rows.position)]
        return cls(training, new.ipcw, new.queries._replace(left_out=own), horizon, plan)

    @lazy
    def integrator(self) -> Integrator:
        return Integrator(self.ipcw, self.training.grid, self.horizon)

    @lazy
    def pairs(self) -> PairCounter:
        return PairCounter(self.ipcw.rows)

    @lazy
    def risk_times(self) -> Floats:
        times = self.training.event_times if self.risk_over is None else self.risk_over
        return times_from(self.training.grid, times)

    def scores(self, family: Family) -> tuple[Floats, float]:
        """The family's scores under the criterion, and their weight in a mean over folds."""
        by_ibs = self.plan.criterion == "ibs"
        integrator = self.integrator if by_ibs else None

        def measure(forecast: Forecast, block: slice) -> Floats:
            if integrator is None:
                return forecast.risk(self.risk_times)
            return integrator.losses(forecast, block)

        def work(block: slice) -> list[Floats]:
            return [measure(each, block) for each in family.forecasts(self.queries.take(block))]

        blocks = self.plan.workers.blocks(work, len(self.ipcw.rows), family.width, "Selecting")
        measures = np.concatenate(list(blocks), axis=1)
        if integrator is not None:
            span = float(integrator.spans.sum())
            return measures.sum(axis=1) / (span or np.nan), span
        return np.array([self.pairs.concordance(risk) for risk in measures]), 1.0
