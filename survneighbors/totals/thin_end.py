"""The end of follow-up, where few are at risk, with a smooth hazard in place of a curve's steps.

A curve there is mostly flat, and now and then has a huge step. Many subjects of a total may lie
there, and its error would be far from normal.
"""

from dataclasses import dataclass, replace

import numpy as np

from survneighbors.curves.conditional import chance_free
from survneighbors.curves.forecast import Forecast
from survneighbors.runtime.arrays import Floats, Offsets, ratio
from survneighbors.table.sample import Sample
from survneighbors.tails.extrapolation import ENDLESS, Extrapolation
from survneighbors.tails.tail import Tail

_MOST_EVENTS, _MOST_AT_RISK = 15, 0.2
"""The latter is a share of the largest risk set."""
_NUDGE = 1e-5


@dataclass(frozen=True, eq=False)
class ThinEnd:
    place: int
    """That of the grid after which it begins."""
    time: float
    tail: Tail
    """Its rates and its shape serve the thin end too."""
    goes_on: bool
    """Whether curves go on past follow-up."""

    @classmethod
    def of(cls, sample: Sample, tail: Tail, goes_on: bool) -> "ThinEnd":
        many_events = np.cumsum(sample.tied_events[::-1]) > _MOST_EVENTS
        many_at_risk = np.flatnonzero(sample.at_risk >= _MOST_AT_RISK * sample.at_risk.max())
        place = max(int(many_events.sum()) - 1, int(many_at_risk[-1]), tail.late.first)
        return cls(place, float(sample.grid[place]), tail, goes_on)

    def expected(self, forecast: Forecast, rows: Offsets) -> Floats:
        """The events of some training rows there, as (causes, rows)."""
        start, late = self.tail.clock(np.array(self.time)), self.tail.late.take(rows)
        late = late._replace(
            **{name: getattr(late, name).clip(start) for name in ("since", "last_free", "until")}
        )
        return forecast.late_rates(self.tail) * late.exposure(self.tail.shape[:, None])

    def chance_free(
        self, forecast: Forecast, ends: Floats, given: Floats | None, cause: int | None
    ) -> tuple[Floats, Floats]:
        """As (subjects, spans). After it come the risk's slopes, as (3, causes, subjects, spans).

        They are by the logarithms of the rate in the thin end, of that past it, and of the shape.
        """
        free = np.nan_to_num(chance_free(forecast, ends.clip(max=self.time), given, cause))
        slopes = np.zeros((3, len(self.tail.shape), *ends.shape))
        if not len(late := np.flatnonzero(ends.max(axis=1) > self.time)):
            return free, slopes
        alive = np.nan_to_num(chance_free(forecast, np.array([[self.time]]), given))[late]
        smooth = self._stretches(
            forecast.late_rates(self.tail)[:, late], None if given is None else given[late]
        )

        def risk(changed: Extrapolation) -> Floats:
            found = changed.incidences(ends[late])
            return alive * (found.sum(axis=0) if cause is None else found[cause])

        free[late] -= (usual := risk(smooth))
        for at, nudge in enumerate(1 + _NUDGE * np.eye(len(self.tail.shape))):
            for kind in range(2):
                nudged = np.resize(np.arange(2) == kind, smooth.rates.shape[1])[:, None]
                rates = smooth.rates * np.where(nudged, nudge[:, None, None], 1)
                slopes[kind, at, late] = (risk(replace(smooth, rates=rates)) - usual) / _NUDGE
        # A larger shape, with as many late events, raises the hazard past follow-up by a factor.
        other, factor = self.tail.reshaped(self.tail.shape * (1 + _NUDGE))
        past = smooth.since[1::2], self.tail.clock(ends[late]).clip(smooth.since[1::2], ENDLESS)
        growth = ratio(factor[:, None, None] * other.accrued(*past), self.tail.accrued(*past), 1.0)
        slopes[2][:, late] = slopes[1][:, late] * (growth - 1) / _NUDGE
        return free, slopes

    def _stretches(self, rates: Floats, given: Floats | None) -> Extrapolation:
        """Two for each subject: the thin end, and what lies past it."""
        count, clock = rates.shape[1], self.tail.clock
        reached = clock(np.full(count, self.time) if given is None else given.clip(self.time))
        since = np.maximum(reached[:, None], [1 / ENDLESS, 1])
        until = np.maximum(since, [1, ENDLESS if self.goes_on else 1])
        stretches = since.reshape(-1, 1), until.reshape(-1, 1)
        return Extrapolation(
            self.tail, np.repeat(rates, 2, 1)[..., None], *stretches, 2 * np.arange(count + 1)
        )
