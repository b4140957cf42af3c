"""Inverse probability of censoring weights (IPCW), behind the Brier score and the AUC."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survneighbors.curves.forecast import Forecast
from survneighbors.curves.paths import Paths, along
from survneighbors.curves.steps import Steps, values_at
from survneighbors.metrics.censoring import Censoring
from survneighbors.runtime.arrays import Floats, Indices, ratio
from survneighbors.runtime.lazy import lazy
from survneighbors.table.sample import REPLACED, Sample
from survneighbors.table.times import ROUND_OFF, last_at_or_before, last_before

CENSORING_MODELS = ("marginal", "conditional")


class StatusWeights(NamedTuple):
    """For each row and time, the weight with which it counts as event-free, or as an event."""

    alive: Floats
    dead: Floats

    def squared_errors(self, survival: Floats) -> Floats:
        return self.alive * (1 - survival) ** 2 + self.dead * survival**2


@dataclass(frozen=True, eq=False)
class Ipcw:
    """Rows with known outcomes, and the weights by which forecasts for them are judged.

    Each row forecasts from its own entry with its own features, so nothing comes from the future.
    """

    rows: Sample
    censoring: Censoring
    floor: float | None = None
    """With a floor, G is each row's neighborhood's own curve; without, the marginal one."""

    @lazy
    def entry(self) -> Floats:
        return np.zeros(len(self.rows)) if self.rows.entry is None else self.rows.entry

    @lazy
    def until(self) -> Floats:
        return self.censoring.judged_until(self.rows)

    @lazy
    def subject_weight(self) -> Floats:
        """Each subject's case weight on its first row, and 0 on its others."""
        order = self.rows.history_order
        first = order[np.diff(self.rows.subject[order], prepend=-1) > 0]
        weight = np.zeros(len(self.rows))
        weight[first] = self.rows.weight[first]
        return weight

    @lazy
    def alive_weight(self) -> Floats:
        """The case weight, times G at entry."""
        if self.rows.entry is None or self.floor is not None:
            return self.rows.weight
        return self.rows.weight * self.censoring.at(self.rows.entry)

    @lazy
    def dead_weight(self) -> Floats:
        weight = self.alive_weight * self.rows.event
        if self.floor is not None:
            return weight
        return ratio(weight, self.censoring.before(self.rows.time), 0.0)

    @lazy
    def exit_place(self) -> Indices:
        """The first place in the censoring grid that is not before each row's exit."""
        return last_before(self.censoring.grid, self.rows.time) + 1

    def entered(self, times: Floats, block: slice) -> Floats:
        """Each row's part of the denominator at each time: its subject, once it has entered."""
        return self.subject_weight[block, None] * (self.entry[block, None] <= times)

    def paths(self, block: slice, forecast: Forecast) -> Paths | None:
        if self.rows.entry is None:
            return None
        return Paths.after(last_at_or_before(forecast.sample.grid, self.rows.entry[block]))

    def from_entry(self, steps: Steps, block: slice, forecast: Forecast) -> Steps:
        paths = self.paths(block, forecast)
        return steps if paths is None else along(steps, paths)

    def survival(self, forecast: Forecast, block: slice, times: Floats) -> Floats:
        """S(t) / S(entry), as (rows, times)."""
        places = last_at_or_before(forecast.sample.grid, times)[None]
        paths = self.paths(block, forecast)
        return (forecast.at(places) if paths is None else forecast.at_along(paths, places))[0]

    def weights(
        self, times: Floats, block: slice, forecast: Forecast | None = None
    ) -> StatusWeights:
        """Conditional censoring needs the `forecast`, for its neighborhoods."""
        over = self.until[block, None] <= times * (1 + ROUND_OFF)
        alive = ~over * (self.entry[block, None] <= times) * self.alive_weight[block, None]
        dead = over * self.dead_weight[block, None]
        if self.floor is None:
            alive = ratio(alive, self.censoring.at(times), 0.0)
        else:
            assert forecast is not None
            grid = forecast.sample.grid
            curves = self.from_entry(forecast.censoring(), block, forecast)
            now = values_at(curves, last_at_or_before(grid, times)[None])[0]
            at_exit = values_at(curves, last_before(grid, self.rows.time[block])[:, None])[0]
            ended = over * (self.rows.weight * (self.rows.ending != REPLACED))[block, None]
            alive = alive / np.maximum(now, self.floor)
            dead = np.where(now < self.floor, ended / self.floor, ratio(dead, at_exit, 0.0))
        if self.censoring.replaces:
            # An event stays in the score only as long as an event-free row would have.
            log_current = self.censoring.log_current
            places = np.maximum(last_at_or_before(self.censoring.grid, times), 0)
            fade = log_current[places] - log_current[self.exit_place[block], None]
            dead = dead * np.exp(np.minimum(fade, 0))
        return StatusWeights(alive, dead)
