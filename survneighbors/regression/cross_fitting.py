"""Relative risks fitted once for each fold, so that each training row has one that never saw it."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from survneighbors.regression.partial_likelihood import PartialLikelihood, relative_risk
from survneighbors.runtime.arrays import Flags, Floats, Indices, stable_order
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.parallel import Workers
from survneighbors.table.folds import cluster_places
from survneighbors.table.sample import NEW_SUBJECT, Outline, Queries, Sample
from survneighbors.table.sampling import event_scale

_ROWS_FOR_THREADS = 5000


class Folds:
    """The training rows in time order, which keeps the likelihood's passes within the cache."""

    def __init__(self, outline: Outline, seed: int, count: int = 5) -> None:
        self.outline, self.count, self._seed = outline, min(count, outline.clusters), seed

    @lazy
    def sample(self) -> Sample:
        return self.outline.require_rows()

    @lazy
    def of_cluster(self) -> Indices:
        return (cluster_places(self.sample, self._seed) % self.count).astype(np.int32)

    @lazy
    def of_row(self) -> Indices:
        return self.of_cluster[self.sample.cluster]

    @lazy
    def order(self) -> np.ndarray:
        return stable_order(self.sample.stop)

    @lazy
    def weight(self) -> Floats:
        """Penalties are priced in events, which hold the information.

        So sampling weights are scaled until the events weigh as much as their effective number.
        """
        if self.sample.frequencies:
            return self.sample.weight
        return self.sample.weight / event_scale(self.sample)

    def workers(self, workers: Workers) -> Workers:
        """On few rows, threads would only wait for each other's turn with Python."""
        threads = workers.threads if len(self.sample) > _ROWS_FOR_THREADS else 1
        return replace(workers.within_task(), threads=threads)

    def outside(self, fold: int) -> Flags:
        """A single cluster cannot be held out."""
        return (self.of_row != fold) | (self.count == 1)

    @lazy
    def likelihoods(self) -> list[list["HeldOutLikelihood"]]:
        """By cause, and then by fold."""

        def of(event: Flags, weight: Floats) -> PartialLikelihood:
            return PartialLikelihood(self.sample, event, weight, self.order)

        weights, by_cause = [self.weight * self.outside(fold) for fold in range(self.count)], []
        for event in self.sample.cause_events:
            whole = of(event, self.weight)
            by_cause.append([HeldOutLikelihood(of(event, weight), whole) for weight in weights])
        return by_cause

    def release(self) -> None:
        """Free what only fitting needs."""
        for name in ("likelihoods", "order"):
            vars(self).pop(name, None)


class HeldOutLikelihood:
    """Verweij and van Houwelingen's: that of all rows, less that of the rows outside the fold."""

    def __init__(self, training: PartialLikelihood, whole: PartialLikelihood) -> None:
        self.training, self.whole = training, whole

    def value(self, log_risk: Floats) -> float:
        risk = relative_risk(log_risk)
        seen = self.training.value(log_risk, self.training.at(risk))
        return self.whole.value(log_risk, self.whole.at(risk)) - seen


class CrossFitted(ABC):
    """A new row gets the mean of the folds' log risks, and a training row its own fold's."""

    def __init__(self, folds: Folds) -> None:
        self.folds = folds

    @abstractmethod
    def by_fold(self, values: Floats) -> Floats:
        """The log risks, as (causes, rows, folds), each centered on the training rows."""

    @abstractmethod
    def state(self) -> dict[str, np.ndarray]:
        """What was learned."""

    def deviations(self, values: Floats) -> Floats:
        """(causes, rows, any number): their sum of squares is the variance of the log risk.

        This is the jackknife, whose replicates are the folds' fits.
        """
        each = self.by_fold(values)
        jackknife = (each - each.mean(axis=2, keepdims=True)) * np.sqrt(1 - 1 / self.folds.count)
        return np.concatenate([jackknife, self.disagreement(values)], axis=2)

    def disagreement(self, values: Floats) -> Floats:
        """Further `deviations`, for a mean of models: how far each lies from it."""
        return np.empty((self.folds.outline.causes, len(values), 0))

    def log_risk(self, queries: Queries) -> Floats:
        each, known = self.by_fold(queries.values), queries.left_out != NEW_SUBJECT
        log_risk = each.mean(axis=2)
        if known.any():
            log_risk[:, known] = each[:, known, self.folds.of_cluster[queries.left_out[known]]]
        return log_risk

    @lazy
    def held_out(self) -> Floats:
        """The training rows' log risks."""
        return self.log_risk(self.folds.sample.queries(left_out=True))


class MergedRisks(CrossFitted):
    """Risks that were fitted to the subjects of counted rows, for those rows."""

    def __init__(self, risks: CrossFitted, rows: Sample) -> None:
        super().__init__(risks.folds)
        subjects, self._risks = risks.folds.sample, risks
        first = np.searchsorted(subjects.position, rows.position)
        self.held_out = np.add.reduceat(risks.held_out * subjects.weight, first, 1) / rows.weight
        self._one_of_cluster = np.full(rows.clusters + 1, NEW_SUBJECT, np.int32)
        self._one_of_cluster[rows.cluster] = subjects.cluster[first]

    def by_fold(self, values: Floats) -> Floats:
        return self._risks.by_fold(values)

    def state(self) -> dict[str, np.ndarray]:
        return self._risks.state()

    def log_risk(self, queries: Queries) -> Floats:
        return self._risks.log_risk(
            queries._replace(left_out=self._one_of_cluster[queries.left_out])
        )


class EqualRisks(CrossFitted):
    """r = 1."""

    def by_fold(self, values: Floats) -> Floats:
        return np.zeros((self.folds.outline.causes, len(values), self.folds.count))

    def state(self) -> dict[str, np.ndarray]:
        return {}
