"""How follow-up ends other than by the event: the curves behind the weights of every score."""

from typing import Any

import numpy as np

from survneighbors.curves.risk_sets import Cohorts, reverse_risk_sets
from survneighbors.errors import InputError
from survneighbors.runtime.arrays import Flags, Floats, ratio
from survneighbors.table.sample import CENSORED, REPLACED, Sample
from survneighbors.table.times import ROUND_OFF, last_at_or_before, last_before


class Censoring:
    """G(t), the reverse Kaplan-Meier curve, and R(t), the same for a row's being replaced."""

    def __init__(self, sample: Sample) -> None:
        self.grid = sample.grid
        self.follow_up = float(self.grid[-1]) if (sample.ending == CENSORED).any() else np.inf
        """The last time at which the rows can be scored. Without censoring, all is known."""
        kept = 1 - _hazards(sample, CENSORED)
        # With delayed entry a risk set can run empty while later rows are still to come.
        # That says nothing about them, so G reaches 0 only at the last time.
        kept[:-1][kept[:-1] == 0] = 1
        self._levels = np.concatenate([[1.0], np.cumprod(kept)])
        self.replaces = sample.replaces
        stays = 1 - _hazards(sample, REPLACED) if self.replaces else np.ones(len(self.grid))
        self.log_current = np.concatenate([[0.0], np.cumsum(np.log(np.maximum(stays, 1e-12)))])
        """log R just before each grid time, and after the last."""

    def at(self, times: Floats) -> Floats:
        return self._levels[last_at_or_before(self.grid, times) + 1]

    def of_event_free(self, times: Floats) -> Floats:
        """G(t); but G(t−) at the end of a study, where rows censored at t count as event-free."""
        return np.where(self.ends_at(times), self.before(times), self.at(times))

    def ends_at(self, times: Floats) -> Flags:
        return self.at(times) == 0

    def before(self, times: Floats) -> Floats:
        return self._levels[last_before(self.grid, times) + 1]

    def draw_after(self, times: Floats, chances: Floats) -> Floats:
        """Censoring times that are not before `times`, from uniform `chances`; at most the last."""
        places = np.searchsorted(-self._levels[1:], -chances * self.before(times), "right")
        return np.maximum(self.grid[np.minimum(places, len(self.grid) - 1)], times)

    def exposure(self, times: Floats) -> Floats:
        """∫ 1/G from 0 to each time."""
        knots = np.concatenate([[0.0], self.grid])
        rates = ratio(np.ones(1), self._levels, 0.0)
        areas = np.concatenate([[0.0], np.cumsum(np.diff(knots) * rates[:-1])])
        piece = np.searchsorted(self.grid, times, "right")
        return areas[piece] + (times - knots[piece]) * rates[piece]

    def judged_until(self, rows: Sample) -> Floats:
        """A replaced row is judged until the next time of the grid, before which no curve moves.

        Otherwise rows that all end at the ends of fixed periods would never be judged at all.
        """
        following = np.append(self.grid, np.inf)[last_at_or_before(self.grid, rows.time) + 1]
        return np.where(rows.ending == REPLACED, following, rows.time)

    def covers(self, times: Any) -> Flags:
        return np.asarray(times <= self.follow_up * (1 + ROUND_OFF))

    def require(self, time: float) -> None:
        """For another table's rows, which need only that G is above 0 before the time."""
        if self._levels[-1] == 0 and not self.covers(time):
            raise InputError(
                f"Cannot score at time {time:g}: the training rows' follow-up ends in censoring at "
                f"{self.follow_up:g}, so nobody stands for those still at risk. The usable horizon "
                f'is {self.follow_up:g}. Stay within it, or pass censoring="marginal".'
            )

    def past_follow_up(self, time: float) -> str:
        return (
            f"The scored rows' follow-up ends at {self.follow_up:g}, so there is no score at "
            f"{time:g}. Ask for a time up to {self.follow_up:g}."
        )


def _hazards(sample: Sample, ending: int) -> Floats:
    sets = reverse_risk_sets(Cohorts.of_all(sample), ending)
    hazards, ended = np.zeros(len(sample.grid)), sets.n_event > 0
    hazards[sets.time[ended]] = sets.n_event[ended] / sets.n_risk[ended]
    return hazards
