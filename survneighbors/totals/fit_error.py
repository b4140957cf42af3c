"""The error that a fit gives a total: the training rows' residuals, times the total's slopes."""

from copy import copy
from typing import NamedTuple

import numpy as np

from survneighbors.curves.paths import Paths
from survneighbors.curves.proportional import MOST_JUMPS, coarse_places
from survneighbors.fitting.predictor import WholePredictor
from survneighbors.runtime.arrays import Floats, Indices, Offsets, in_proportion, ratio
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.table.sample import Queries, Sample
from survneighbors.table.times import last_at_or_before
from survneighbors.tails.shape import with_light_penalty
from survneighbors.tails.tail import Tail
from survneighbors.totals.discrete_hazards import DiscreteHazards
from survneighbors.totals.residuals import Residuals, Slopes, shift_and_variance
from survneighbors.totals.terms import TotalTerms
from survneighbors.totals.thin_end import ThinEnd

_MOST_TRAINING_ROWS = 100_000
"""Of more, a sample is taken. Its noise is part of the variance, so the interval still holds."""
_MOST_SUBJECTS = 2000
"""A sample of so many gives the slopes to a few percent, and the interval needs no more."""
_INTERVALS = 32


class TotalSubjects(NamedTuple):
    """The subjects of a total."""

    queries: Queries
    given: Floats | None
    ends: Floats
    """(subjects, spans)"""
    risks: Floats
    value: Floats
    """Each subject's value, multiplied by its weight."""

    def take(self, rows: slice | Offsets) -> "TotalSubjects":
        given = None if self.given is None else self.given[rows]
        return TotalSubjects(
            self.queries.take(rows), given, self.ends[rows], self.risks[rows], self.value[rows]
        )

    def starts(self, grid: Floats) -> Indices:
        return last_at_or_before(
            grid, np.full(len(self.value), -1) if self.given is None else self.given
        )


class FitError(NamedTuple):
    """For each span."""

    smoothing: Floats
    """What the total gains where a smooth hazard stands in for the curves' steps."""
    shift: Floats
    """How much further the training rows move it."""
    variance: Floats


def fit_error(predictor: WholePredictor, subjects: TotalSubjects, cause: int | None) -> FitError:
    if len(subjects.value) > _MOST_SUBJECTS:
        order = shuffled(predictor.plan.seed, Purpose.TOTALS, len(subjects.value))
        drawn = subjects.take(order[in_proportion(subjects.value[order], _MOST_SUBJECTS, 0.5)])
        subjects = drawn._replace(
            value=np.full(_MOST_SUBJECTS, subjects.value.sum() / _MOST_SUBJECTS)
        )
    return _Analysis(predictor, subjects, cause).error()


class _Analysis:
    """The intervals lie between `_edges`, and a last one is the thin end of follow-up."""

    def __init__(
        self, predictor: WholePredictor, subjects: TotalSubjects, cause: int | None
    ) -> None:
        self._plan, self._subjects, self._cause = predictor.plan, subjects, cause
        self._sample, self._estimator = predictor.sample, copy(predictor.estimator)
        tail = self._estimator.tail
        smooth = tail or Tail.constant(self._sample, self._estimator.risks)
        self._thin = ThinEnd.of(self._sample, smooth, bool(tail))
        self._reaches_end = bool((subjects.ends > self._thin.time).any())
        late = [self._thin.tail.late.first] if tail and tail.reaches(subjects.ends).any() else []
        self._edges = _edges(self._sample, subjects, late, self._thin.place)
        self._estimator.coarsen(
            np.union1d(coarse_places(self._sample), self._edges[self._edges >= 0])
        )
        self._terms = TotalTerms(self._sample, subjects.queries, subjects.value)
        self._width = self._estimator.width + min(len(self._sample.event_places), MOST_JUMPS)

    def error(self) -> FitError:
        found, tail = self._residuals(), self._thin.tail
        parts = self._plan.workers.blocks(
            self._slopes, len(self._subjects.value), self._width, "Adding up"
        )
        smoothing, by_interval, by_term, past_end, by_shape = (
            np.sum(each, 0) for each in zip(*parts, strict=True)
        )
        # A tail's rate is that of the late intervals together.
        late = found.expected.sum(axis=1) * (self._edges >= tail.late.first)
        by_interval += (
            ratio(late, late.sum(axis=1, keepdims=True), 0.0)[..., None] * past_end[:, None]
        )
        shift, variance = shift_and_variance(found, Slopes(by_interval, by_term))
        moved, error = with_light_penalty(tail)
        return FitError(smoothing, shift + moved @ by_shape, variance + error**2 @ by_shape**2)

    def _residuals(self) -> Residuals:
        sample, edges = self._sample, self._edges
        last = len(sample.grid) - 1 if self._reaches_end else edges[-1]
        start = np.full_like(sample.stop, -1) if sample.start is None else sample.start
        at_risk = (start := start.clip(edges[0])) < sample.stop.clip(max=last)
        share = min(_MOST_TRAINING_ROWS / max(at_risk.sum(), 1), 1)
        drawn = (
            shuffled(self._plan.seed, Purpose.TOTALS, sample.clusters, 1) < share * sample.clusters
        )
        chosen = np.flatnonzero(at_risk & drawn[sample.cluster])
        queries = self._estimator.own_queries()

        def work(block: slice) -> tuple[Floats, Floats]:
            forecast = self._estimator.forecast(own := queries.take(rows := chosen[block]))
            stretch = Paths.after(start[rows])._replace(stop=sample.stop[rows].clip(max=edges[-1]))
            hazards = DiscreteHazards.of(forecast.steps_along(stretch), edges)
            at_end = self._thin.expected(forecast, rows)[..., None] * self._reaches_end
            return self._terms.of(own, forecast), np.dstack(
                [hazards.by_interval(hazards.chances), at_end]
            )

        parts = self._plan.workers.blocks(work, len(chosen), self._width, "Checking")
        terms, expected = zip(*parts, strict=True)
        rows, stop = sample.take(chosen), sample.stop[chosen, None]
        own = (np.searchsorted(edges, stop) - 1 == np.arange(len(edges))) & (stop <= last)
        observed, weight = rows.cause_events[..., None] & own, rows.weight[:, None]
        return Residuals(
            rows, np.vstack(terms), weight * observed, weight * np.concatenate(expected, 1)
        )

    def _slopes(self, block: slice) -> tuple[Floats, ...]:
        """For these subjects: what smoothing adds to each total; and its slopes by interval, by
        term, by the rate past follow-up and by the shape.
        """
        subjects, grid = self._subjects.take(block), self._sample.grid
        forecast = self._estimator.answer(subjects.queries)
        ends = last_at_or_before(grid, subjects.ends).clip(max=self._thin.place)
        stretch = Paths.after(subjects.starts(grid))._replace(stop=ends.max(axis=1))
        hazards = DiscreteHazards.of(forecast.steps_along(stretch), self._edges)
        free, late = self._thin.chance_free(forecast, subjects.ends, subjects.given, self._cause)
        at_end, past_end, by_shape = subjects.value[:, None] * late
        spans = [hazards.slopes(self._cause, *each) for each in zip(ends.T, free.T, strict=True)]
        slopes = np.concatenate(
            [subjects.value[:, None, None] * np.stack(spans, -1), at_end[:, :, None]], 2
        )
        by_term = self._terms.of(subjects.queries, forecast).T @ (slopes.sum(axis=2) + past_end)
        smoothing = subjects.value @ (1 - free - subjects.risks)
        return smoothing, slopes.sum(axis=1), by_term, past_end.sum(axis=1), by_shape.sum(axis=1)


def _edges(sample: Sample, subjects: TotalSubjects, further: list[int], most: int) -> Indices:
    """Intervals with even shares of the events, and finer ones at both ends."""
    starts, ends = subjects.starts(sample.grid), last_at_or_before(sample.grid, subjects.ends)
    bounds = [np.unique(np.minimum(each, most)) for each in (starts, *ends.T, *further)]
    first, last = min(each[0] for each in bounds), max(each[-1] for each in bounds)
    places = coarse_places(sample)
    places = places[(places > first) & (places < last)]
    doubling = 2 ** np.arange(2, max(len(places) // _INTERVALS, 1).bit_length())
    cuts = [places[:: len(places) // _INTERVALS + 1], places[doubling], places[-doubling]]
    shared = [each for each in bounds if len(each) <= _INTERVALS // 4]
    edges = np.unique(np.concatenate([[first, last], *cuts, *shared])).astype(np.int32)
    return edges if len(edges) > 1 else np.repeat(edges, 2)
