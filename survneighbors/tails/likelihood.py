"""The likelihood of a Weibull shape, from one cause's events in the late part of follow-up."""

from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Floats, Offsets, ratio, sums_by
from survneighbors.table.times import ROUND_OFF
from survneighbors.tails.window import LateRows

PENALTY = 5.0
"""Times log(k)², off the log likelihood. With few events the hazard then stays about constant."""
LOG_SHAPES = 2.5
_MOST_SPANS, _FEWEST_SPANS_TO_DROP_ONE = 8, 5
_MISFIT_OF_THE_REST = 0.25
"""A span is odd when the others hold no more than this share of the misfit."""


class Periods(NamedTuple):
    """The late rows, summed between their successive times. In each the hazard is constant."""

    since: Floats
    until: Floats
    events: Floats
    mass: Floats
    """The rates of those at risk. An event's row counts for half of its last period."""
    span: Offsets
    """Which of a few even parts of the window it lies in."""

    @classmethod
    def of(cls, late: LateRows, events: Floats, mass: Floats) -> "Periods":
        times, places = np.unique([late.since, late.last_free, late.until], return_inverse=True)
        places = places.reshape(3, -1)
        entering, *leaving = (sums_by(each, mass, len(times)) for each in places)
        at_risk = np.cumsum((np.mean(leaving, axis=0) - entering)[:0:-1])[::-1].clip(0)
        even = np.linspace(times[0], times[-1], _MOST_SPANS + 1)[1:]
        ends = np.unique(np.searchsorted(times[1:], even - ROUND_OFF))
        span = np.searchsorted(ends, np.arange(len(at_risk)))
        return cls(times[:-1], times[1:], sums_by(places[2], events, len(times))[1:], at_risk, span)

    def exposure(self, shape: float) -> Floats:
        return self.mass * (self.until**shape - self.since**shape)

    def best_shape(self, dispersion: float = 1.0) -> tuple[float, float]:
        """The shape and the error of its logarithm, with the rates' common factor profiled out."""
        since, until, events = (each[self.events > 0] for each in self[:3])

        def value(log_shape: float) -> float:
            shape = np.exp(log_shape)
            log_chances = log_hazards(since, until, shape) - np.log(self.exposure(shape).sum())
            return float(events @ log_chances / dispersion - PENALTY * log_shape**2)

        tried = np.linspace(-LOG_SHAPES, LOG_SHAPES, 51)
        best, step = tried[np.argmax([value(each) for each in tried])], 0.01
        for _ in range(4):
            below, here, above = value(best - step), value(best), value(best + step)
            curvature = max((2 * here - below - above) / step**2, 2 * PENALTY)
            best += np.clip((above - below) / (2 * step) / curvature, -0.1, 0.1)
            best = np.clip(best, -LOG_SHAPES, LOG_SHAPES)
        return float(np.exp(best)), float(curvature**-0.5)

    def without_odd_span(self, shape: float) -> "Periods":
        """One span may hold a heap of renewals, or a last month that was not seen whole."""
        spans = np.unique(self.span)
        if len(spans) < _FEWEST_SPANS_TO_DROP_ONE or self.overdispersion(shape) == 1:
            return self
        rests = [Periods._make(each[self.span != span] for each in self) for span in spans]
        misfits = [
            rest._pearson(rest.best_shape()[0]) if rest.events @ rest.mass else np.inf
            for rest in rests
        ]
        is_odd = min(misfits) < _MISFIT_OF_THE_REST * self._pearson(shape)
        return rests[np.argmin(misfits)] if is_odd else self

    def overdispersion(self, shape: float) -> float:
        """Pearson's, over the spans, less three standard errors."""
        if (df := len(np.unique(self.span)) - 2) < 1:
            return 1.0
        return max(float((self._pearson(shape) - 3 * np.sqrt(2 * df)) / df), 1.0)

    def _pearson(self, shape: float) -> float:
        observed, exposure = (
            sums_by(self.span, each, 0) for each in (self.events, self.exposure(shape))
        )
        expected = exposure * observed.sum() / exposure.sum()
        return float(ratio((observed - expected) ** 2, expected, 0.0).sum())


def log_hazards(since: Floats, until: Floats, shape: float) -> Floats:
    """Of what accrues between the two times, at a rate of 1."""
    with np.errstate(divide="ignore"):
        steps = np.log(since / until)
    return shape * np.log(until) + np.log(-np.expm1(shape * steps))
