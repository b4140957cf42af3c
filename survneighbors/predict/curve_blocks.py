"""A block's curves as a table reads them: along paths, from `given` on, and with their errors."""

import numpy as np

from survneighbors.curves.extinction import extinctions, nobody_reaches
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.paths import Paths
from survneighbors.curves.uncertainty import MOST_ERROR, log_log_interval
from survneighbors.predict.requests import Request
from survneighbors.runtime.arrays import Floats, Indices, offsets_of
from survneighbors.runtime.lazy import lazy
from survneighbors.table.times import last_at_or_before
from survneighbors.tails.extrapolation import Extrapolation


class CurveBlock:
    """Each result is (curves, times)."""

    def __init__(self, forecast: Forecast, request: Request, times: Floats, block: slice) -> None:
        self._forecast, self._times = forecast, times if len(times) == 1 else times[block]
        places, self._own = last_at_or_before(forecast.sample.grid, self._times), None
        self._places = places.ravel()
        if len(places) > 1:
            # Errors are computed at shared times, so each curve picks its own among them all.
            self._places, own = np.unique(places, return_inverse=True)
            self._own = own.reshape(places.shape)
        self._paths = paths = request.paths and request.paths.take(block)
        self.undefined, self._path = forecast.undefined[:, None], None
        if request.paths is not None and paths is not None and request.entries is not None:
            so_far = offsets_of(forecast.undefined.astype(np.int64))
            passed = so_far[paths.ruling(self._places) + 1] > so_far[paths.offsets[:-1], None]
            self.undefined = self._picked(passed)
            self._path = paths.offsets, request.entries[request.paths.rows(block)]
        self._given = None if request.given is None else request.given[block]
        if self._given is not None:
            whole = paths or Paths.whole(len(forecast.undefined))
            reached = last_at_or_before(forecast.sample.grid, self._given)
            self.undefined = self.undefined | nobody_reaches(forecast, whole, reached)[:, None]
            self._paths = whole.since(reached)

    def survival_and_hazard(self) -> tuple[Floats, Floats]:
        survival, hazard = map(self._picked, self._forecast.values(self._places[None], self._paths))
        if self._beyond is None:
            return survival, hazard
        later = self._beyond.hazards(self._times).sum(axis=0)
        return survival * np.exp(-later), hazard + later

    def incidence(self, cause: int) -> Floats:
        free = self._forecast.of_cause(cause).values(self._places[None], self._paths)[0]
        if self._beyond is None:
            return 1 - self._picked(free)
        return np.minimum(1 - self._picked(free) + self._later_incidences[cause], 1)

    def n_effective(self) -> Floats:
        count, paths = self._forecast.n_effective(), self._paths
        counts = (
            count[:, None] if paths is None else self._picked(count[paths.ruling(self._places)])
        )
        return self._past_follow_up(0.0, counts)

    def interval(self, chance: Floats, cause: int | None, level: float | None) -> list[Floats]:
        """Null in a tail, whose error lies more in its form than in any parameter."""
        if level is None:
            return []
        view = self._forecast if cause is None else self._forecast.of_cause(cause)
        error = self._picked(view.std_error(self._places, self._paths))
        columns = np.minimum(error, MOST_ERROR), *log_log_interval(chance, error, level)
        return [self._past_follow_up(np.nan, each) for each in columns]

    def extinctions(self) -> Indices:
        return extinctions(self._forecast, self._paths or Paths.whole(len(self.undefined)))

    def _picked(self, values: np.ndarray) -> np.ndarray:
        return values if self._own is None else np.take_along_axis(values, self._own, 1)

    def _past_follow_up(self, value: float, others: Floats) -> Floats:
        beyond = self._beyond
        return (
            others if beyond is None else np.where(beyond.tail.reaches(self._times), value, others)
        )

    @lazy
    def _beyond(self) -> Extrapolation | None:
        if not self._forecast.extrapolates(self._times):
            return None
        return self._forecast.extrapolation(self._given, self._path)

    @lazy
    def _later_incidences(self) -> Floats:
        assert self._beyond is not None
        end = np.array([[len(self._forecast.sample.grid) - 1]], np.int32)
        return self._forecast.values(end, self._paths)[0] * self._beyond.incidences(self._times)
