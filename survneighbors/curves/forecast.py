"""What a method answers for one block of queries."""

from abc import ABC, abstractmethod

import numpy as np

from survneighbors.curves.jackknife import jackknife_errors
from survneighbors.curves.kaplan_meier import kaplan_meier
from survneighbors.curves.paths import Paths, along, clip_cohorts
from survneighbors.curves.risk_sets import Cohorts, reverse_risk_sets, risk_sets
from survneighbors.curves.steps import Steps, summed_hazard, values_at
from survneighbors.neighborhoods.weights import Neighborhoods
from survneighbors.runtime.arrays import Flags, Floats, Indices, Offsets
from survneighbors.runtime.lazy import lazy
from survneighbors.table.sample import Outline, Sample
from survneighbors.tails.extrapolation import Extrapolation
from survneighbors.tails.tail import Tail


class Forecast(ABC):
    """Curves for a block of queries. Times are positions in the training rows' grid.

    Everything follows from `steps` and `neighborhoods`; a method overrides what it can
    answer faster, or otherwise.
    """

    shared_jumps: Indices | None = None
    """The times at which all its curves jump, if those are the same."""
    tail: Tail | None = None
    """How its curves go on past follow-up, if they do. `conditional` reads them there."""

    def __init__(self, sample: Outline, queries: int) -> None:
        self.sample = sample
        self.undefined: Flags = np.zeros(queries, bool)
        """The queries whose predictions are null."""
        self.fell_back: Flags = np.zeros(queries, bool)
        """The queries that had no neighbor and got the overall curve."""

    @abstractmethod
    def build_steps(self) -> Steps: ...

    @abstractmethod
    def build_neighborhoods(self) -> Neighborhoods: ...

    @property
    def rows(self) -> Sample:
        """The training rows, for what is made of neighbors."""
        return self.sample.require_rows()

    @lazy
    def steps(self) -> Steps:
        return self.build_steps()

    @lazy
    def neighborhoods(self) -> Neighborhoods:
        return self.build_neighborhoods()

    def at(self, times: Indices) -> tuple[Floats, Floats]:
        """S and H as (queries, times), from one row of times for all queries or a row for each."""
        return values_at(self.steps, times)

    def at_along(self, paths: Paths, times: Indices) -> tuple[Floats, Floats]:
        return values_at(self.steps_along(paths), times)

    def steps_along(self, paths: Paths | None) -> Steps:
        return self.steps if paths is None else along(self.steps, paths)

    def values(self, times: Indices, paths: Paths | None) -> tuple[Floats, Floats]:
        return self.at(times) if paths is None else self.at_along(paths, times)

    def of_cause(self, cause: int) -> "Forecast":
        """One cause as a curve of its own: 1 − its incidence, and its hazard."""
        return self if self.sample.causes == 1 else CauseForecast(self, cause)

    def cause_at(self, times: Indices, cause: int) -> tuple[Floats, Floats]:
        return values_at(self.steps.of_cause(cause), times)

    def risk(self, times_from: Floats) -> Floats:
        return summed_hazard(self.steps, times_from)

    def late_rates(self, tail: Tail) -> Floats:
        """Each cause's rate in the late part of follow-up, as (causes, queries)."""
        return tail.rates_of_neighbors(self.neighborhoods)

    def extrapolates(self, times: Floats) -> bool:
        return self.tail is not None and bool(self.tail.reaches(times).any())

    def extrapolation(
        self, given: Floats | None, path: tuple[Offsets, Floats] | None = None
    ) -> Extrapolation:
        assert self.tail is not None
        return Extrapolation.of(self.tail, self.late_rates(self.tail), given, path)

    def n_effective(self) -> Floats:
        if not isinstance(self.sample, Sample):
            return np.full(len(self.undefined), np.nan)
        return self.neighborhoods.n_effective()

    def behind_curves(self) -> Neighborhoods:
        """The neighborhoods, with all rows for the queries that fell back on the overall curve."""
        return self.neighborhoods.with_everyone(self.fell_back, self.rows.weight)

    def cohorts(self) -> Cohorts:
        return cohorts_of(self.behind_curves(), self.rows)

    def relative_risks(self, found: Neighborhoods) -> Floats | None:
        """If the neighbors are adjusted, each one's risk over its query's, as (causes, entries)."""
        return None

    def std_error(self, times: Indices, paths: Paths | None, cause: int | None = None) -> Floats:
        """That of the neighborhood's survival or incidence, as (queries or subjects, times)."""
        cohorts, rows = self.cohorts(), self.behind_curves().rows
        if paths is not None:
            cohorts, kept = clip_cohorts(cohorts, paths)
            rows = rows[kept]
        cluster, copies = self.rows.independent[rows], self.rows.copies[rows]
        return jackknife_errors(cohorts, cluster, copies, times, cause)

    def censoring(self) -> Steps:
        """The neighborhood's reverse Kaplan-Meier curve."""
        curves = kaplan_meier(reverse_risk_sets(cohorts_of(self.neighborhoods, self.rows)))
        if not self.fell_back.any():
            return curves
        overall = kaplan_meier(reverse_risk_sets(Cohorts.of_all(self.rows)))
        return curves.replaced(self.fell_back, overall)


class CauseForecast(Forecast):
    """1 − incidence in place of survival, so that all that reads a curve serves a cause too."""

    def __init__(self, whole: Forecast, cause: int) -> None:
        self.sample, self.undefined, self.fell_back = whole.sample, whole.undefined, whole.fell_back
        self._whole, self._cause = whole, cause

    def build_steps(self) -> Steps:
        return self._whole.steps.of_cause(self._cause)

    def build_neighborhoods(self) -> Neighborhoods:
        return self._whole.neighborhoods

    def at(self, times: Indices) -> tuple[Floats, Floats]:
        return self._whole.cause_at(times, self._cause)

    def steps_along(self, paths: Paths | None) -> Steps:
        return self._whole.steps_along(paths).of_cause(self._cause)

    def risk(self, times_from: Floats) -> Floats:
        """The incidence summed over the times. A cause's own hazard ignores its competitors."""
        skipped = int(np.argmax(times_from > 0))
        since = Paths.after(np.full(len(self.undefined), skipped - 1, np.int32))
        steps = self.steps_along(since) if skipped else self.steps
        return summed_hazard(steps._replace(hazard=1 - steps.survival), times_from)

    def std_error(self, times: Indices, paths: Paths | None, cause: int | None = None) -> Floats:
        return self._whole.std_error(times, paths, self._cause)


class NeighborForecast(Forecast):
    """The Kaplan-Meier and Nelson-Aalen curves of weighted neighbors."""

    def __init__(self, sample: Sample, neighborhoods: Neighborhoods) -> None:
        super().__init__(sample, len(neighborhoods.offsets) - 1)
        self._given = neighborhoods

    def build_neighborhoods(self) -> Neighborhoods:
        return self._given

    def build_steps(self) -> Steps:
        return kaplan_meier(risk_sets(cohorts_of(self._given, self.rows)))


def cohorts_of(neighborhoods: Neighborhoods, sample: Sample) -> Cohorts:
    rows = neighborhoods.rows.astype(np.intp)
    return Cohorts(
        neighborhoods.offsets,
        None if sample.start is None else sample.start.take(rows),
        sample.stop.take(rows),
        sample.ending.take(rows),
        neighborhoods.weights,
        sample.cause_events.take(rows, axis=1) if sample.causes > 1 else None,
    )


def overall_curve(sample: Sample) -> Steps:
    return kaplan_meier(risk_sets(Cohorts.of_all(sample)))
