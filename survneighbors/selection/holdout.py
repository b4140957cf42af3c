"""Held-out rows, with the censoring weights and the horizon by which they are scored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survneighbors.curves.batches import Measure, Measured, Task, measure_queries
from survneighbors.curves.estimator import Family
from survneighbors.curves.ranking import risk_times
from survneighbors.curves.steps import times_from
from survneighbors.runtime.arrays import Floats, Indices
from survneighbors.runtime.lazy import lazy
from survneighbors.scores.censoring import Censoring
from survneighbors.scores.concordance import Concordance
from survneighbors.scores.ibs import Integrator
from survneighbors.scores.ipcw import Ipcw
from survneighbors.selection.plan import Plan
from survneighbors.table.folds import cluster_places, first_subjects
from survneighbors.table.sample import Outline, Queries, Sample


class Trained(NamedTuple):
    """Candidates, with the rows that they were trained on."""

    family: Family
    sample: Outline


def censoring_and_horizon(table: Sample, training: Outline, plan: Plan) -> tuple[Censoring, float]:
    """G for scoring the rows of `table`, and the plan's horizon as far as G reaches."""
    horizon = plan.horizon_for(training)
    if plan.censoring != "marginal":
        rows = training.require_rows(f"censoring={plan.censoring!r}", "Leave that out")
        return Censoring(rows), horizon
    censoring = Censoring(table.episodes())
    return censoring, min(horizon, censoring.follow_up)


@dataclass(frozen=True, eq=False)
class Holdout:
    ipcw: Ipcw
    queries: Queries
    horizon: float
    plan: Plan
    fold: Indices
    """Which of several fits predicts each row."""

    @classmethod
    def of(cls, rows: Sample, censoring: Censoring, horizon: float, plan: Plan) -> "Holdout":
        """New rows, all predicted by one fit."""
        rows = rows.episodes()
        ipcw = Ipcw(rows, censoring, plan.floor, by_row=plan.censoring == "training")
        return cls(ipcw, rows.queries(), horizon, plan, np.zeros(len(rows), np.int32))

    def within(self, training: Sample, fold: Indices) -> "Holdout":
        """For rows taken from `training`, whose rows have these folds."""
        return replace(self, fold=fold[self._places_in(training)])

    def leaving_out(self, training: Sample) -> "Holdout":
        """For rows taken from `training`, each to be predicted without its own cluster."""
        left_out = training.cluster[self._places_in(training)]
        return replace(self, queries=self.queries._replace(left_out=left_out))

    def for_cause(self, cause: int) -> "Holdout":
        return (
            self
            if cause == self.ipcw.cause
            else replace(self, ipcw=replace(self.ipcw, cause=cause))
        )

    @lazy
    def by_cause(self) -> list["Holdout"]:
        """For the causes by which the plan selects."""
        return [self.for_cause(cause) for cause in self.plan.scored_causes(self.rows)]

    def _places_in(self, training: Sample) -> np.ndarray:
        return np.searchsorted(training.serial, self.rows.serial)

    @property
    def rows(self) -> Sample:
        return self.ipcw.rows

    @lazy
    def concordance(self) -> Concordance:
        return Concordance(self.rows, self.ipcw.cause, self.fold)

    @lazy
    def spans(self) -> Floats:
        """IBS is the sum of the rows' losses over the sum of these."""
        return self.ipcw.subject_weight * np.maximum(self.horizon - self.ipcw.entry, 0)

    def measure(
        self,
        fits: Sequence[Trained],
        measure_for: Callable[[Outline], Measure],
        columns: int = 1,
        label: str = "Scoring",
    ) -> Measured:
        """Each row's values from its fold's fit; a single fit serves all folds."""
        fold = self.fold * (len(fits) > 1)
        tasks = (
            Task(fit.family, np.flatnonzero(fold == number), measure_for(fit.sample))
            for number, fit in enumerate(fits)
        )
        return measure_queries(tasks, self.queries, columns, self.plan.workers, label)

    def risks(self, training: Outline, over: Floats | None = None) -> Measure:
        """The hazard summed over some times, by default the training rows' event times."""
        if over is None:
            counts = risk_times(training, by_events=self.plan.risk_by_events)
        else:
            counts = times_from(training.grid, over)
        return lambda forecast, _: forecast.of_cause(self.ipcw.cause).risk(counts)[:, None]

    def losses(self, training: Outline) -> Measure:
        if self.plan.censoring == "training":
            self.ipcw.censoring.require(self.horizon)
        integrator = Integrator(self.ipcw, training.grid, self.horizon)
        return lambda forecast, rows: integrator.losses(forecast, rows)[:, None]

    def scores(self, fit: Trained, criteria: Sequence[str]) -> Floats:
        """(2, criteria, candidates): the scores, and their weights in a mean over folds."""
        measures = [Holdout.losses if name == "ibs" else Holdout.risks for name in criteria]
        values = self.measure(
            [fit],
            lambda training: side_by_side(
                *(of(each, training) for of in measures for each in self.by_cause)
            ),
            len(criteria) * len(self.by_cause),
            "Selecting",
        ).values
        span, found = float(self.spans.sum()), np.ones((2, len(criteria), len(values)))
        for at, part in enumerate(np.split(values, len(criteria), axis=2)):
            if criteria[at] == "ibs":
                found[0, at], found[1, at] = part.sum(axis=(1, 2)) / (span or np.nan), span
            else:
                found[0, at] = [self.mean_concordance(risks) for risks in part]
        return found

    def mean_concordance(self, risks: Floats) -> float:
        """From (rows, causes), over the causes that have a pair."""
        found = np.array(
            [
                each.concordance.value(risk)
                for each, risk in zip(self.by_cause, risks.T, strict=True)
            ]
        )
        return np.nan if np.isnan(found).all() else float(np.nanmean(found))


def out_of_bag_holdout(sample: Sample, plan: Plan) -> Holdout:
    """The validation table, or else training rows, each left out of its own prediction."""
    scoring = *censoring_and_horizon(plan.validation or sample, sample, plan), plan
    if plan.validation is not None:
        return Holdout.of(plan.validation, *scoring)
    scored = sample.take(first_subjects(sample, cluster_places(sample, plan.seed), 5))
    return Holdout.of(scored, *scoring).leaving_out(sample)


def side_by_side(*measures: Measure) -> Measure:
    return lambda forecast, rows: np.hstack([measure(forecast, rows) for measure in measures])
