"""Inverse probability of censoring weights (IPCW), behind the Brier score and the AUC."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survneighbors.curves.conditional import carried_on
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.paths import Paths, along
from survneighbors.curves.steps import Steps, values_at
from survneighbors.runtime.arrays import Flags, Floats, Indices, Rows, ratio
from survneighbors.runtime.lazy import lazy
from survneighbors.scores.censoring import Censoring
from survneighbors.table.sample import REPLACED, Sample
from survneighbors.table.times import ROUND_OFF, last_at_or_before, last_before

CENSORING_MODELS = ("marginal", "training", "conditional")


class StatusWeights(NamedTuple):
    """For each row and time, the weight with which it counts as event-free, or as an event."""

    event_free: Floats
    event: Floats

    def squared_errors(self, survival: Floats) -> Floats:
        return self.event_free * (1 - survival) ** 2 + self.event * survival**2


@dataclass(frozen=True, eq=False)
class Ipcw:
    """Rows with known outcomes, and the weights by which forecasts for them are judged.

    Each row forecasts from its own entry with its own features, so nothing comes from the future.
    """

    rows: Sample
    censoring: Censoring
    floor: float | None = None
    """With a floor, G is each row's neighborhood's own curve; without, the marginal one."""
    by_row: bool = False
    """Whether G is counted from each row's own entry, and not from its subject's first.

    That underweights later rows as much as censoring has thinned them. It is kept for
    censoring="training", which gives the scores of the first release.
    """
    cause: int = 0
    """The event that is scored. After a competing one, a row is free of it for ever."""

    @lazy
    def competing(self) -> Flags:
        return self.rows.event & (self.rows.cause != self.cause)

    @lazy
    def entry(self) -> Floats:
        return np.zeros(len(self.rows)) if self.rows.entry is None else self.rows.entry

    @lazy
    def until(self) -> Floats:
        return self.censoring.judged_until(self.rows)

    @lazy
    def subject_weight(self) -> Floats:
        """Each subject's case weight on its first row, and 0 on its others."""
        first, weight = self.rows.first_rows, np.zeros(len(self.rows))
        weight[first] = self.rows.weight[first]
        return weight

    @lazy
    def alive_weight(self) -> Floats:
        """The case weight, times G at entry."""
        if self.rows.entry is None or self.floor is not None:
            return self.rows.weight
        since = self.entry if self.by_row else self.entry[self.rows.first_rows][self.rows.subject]
        return self.rows.weight * self.censoring.at(since)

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

    def entered(self, times: Floats, scored: Flags) -> Floats:
        """The Brier score's denominator: the weight of the subjects entered by each time."""
        order = np.argsort(self.entry, kind="stable")
        so_far = np.append(0, np.cumsum((self.subject_weight * scored)[order]))
        return so_far[np.searchsorted(self.entry[order], times, "right")]

    def paths(self, block: Rows, forecast: Forecast) -> Paths | None:
        if self.rows.entry is None:
            return None
        return Paths.after(last_at_or_before(forecast.sample.grid, self.rows.entry[block]))

    def null_brier(self, times: Floats) -> Floats:
        """The Brier score of the rows' own overall curve, for rows that all enter at 0."""
        sums = [[each.sum() for each in self.weights(time[None], slice(None))] for time in times]
        free, cases = np.reshape(sums, (-1, 2)).T
        return ratio(free * cases, (free + cases) * self.rows.weight.sum(), np.nan)

    def local_censoring(self, block: Rows, forecast: Forecast) -> Steps:
        """The neighborhoods' G, from each row's entry."""
        paths = self.paths(block, forecast)
        return forecast.censoring() if paths is None else along(forecast.censoring(), paths)

    def survival(self, forecast: Forecast, block: Rows, times: Floats) -> Floats:
        """The chance of being free of the cause, given entry, as (rows, times)."""
        places = last_at_or_before(forecast.sample.grid, times)[None]
        free = forecast.of_cause(self.cause).values(places, self.paths(block, forecast))[0]
        entry = None if self.rows.entry is None else self.rows.entry[block]
        return carried_on(forecast, free, times[None], entry, self.cause)

    def weights(
        self, times: Floats, block: Rows, forecast: Forecast | None = None
    ) -> StatusWeights:
        """Conditional censoring needs the `forecast`, for its neighborhoods."""
        over = self.until[block, None] <= times * (1 + ROUND_OFF)
        followed = ~over
        if self.floor is None and (ends := self.censoring.ends_at(times)).any():
            last_seen = self.rows.time[block, None] >= times * (1 - ROUND_OFF)
            followed |= ends & last_seen & ~self.rows.event[block, None]
        alive = followed * (self.entry[block, None] <= times) * self.alive_weight[block, None]
        dead = over * self.dead_weight[block, None]
        if self.floor is None:
            alive = ratio(alive, self.censoring.of_event_free(times), 0.0)
        else:
            assert forecast is not None
            grid = forecast.sample.grid
            curves = self.local_censoring(block, forecast)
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
        competing = self.competing[block, None]
        return StatusWeights(alive + dead * competing, dead * ~competing)
