"""What is read off a group's Kaplan-Meier curve: survival, the restricted mean and medians."""

from typing import NamedTuple

import numpy as np

from survneighbors.curves.kaplan_meier import kaplan_meier
from survneighbors.curves.risk_sets import Cohorts, censorings, risk_sets
from survneighbors.curves.steps import Steps, quantiles, values_at
from survneighbors.errors import InputError
from survneighbors.groups.curves import curve_table
from survneighbors.groups.rows import subjects_of
from survneighbors.regression.cluster_variance import cluster_variance
from survneighbors.runtime.arrays import Floats, ratio
from survneighbors.table.sample import Sample
from survneighbors.table.times import ROUND_OFF, last_at_or_before


class CurveEstimate(NamedTuple):
    value: float
    greenwood: float
    """Its variance, if the rows are counted."""
    influence: Floats
    """How far each row moves it: the infinitesimal jackknife."""

    def minus(self, other: "CurveEstimate") -> "CurveEstimate":
        """The rows are these, and then the other's."""
        influence = np.append(self.influence, -other.influence)
        return CurveEstimate(self.value - other.value, self.greenwood + other.greenwood, influence)

    def std_error(self, rows: Sample) -> float:
        variance = self.greenwood if rows.counted else cluster_variance(rows, self.influence)
        return float(np.sqrt(variance))


class GroupCurve:
    """There must be a row."""

    def __init__(self, rows: Sample) -> None:
        self._rows, self._cohort = rows, Cohorts.of_all(rows)
        self._sets = risk_sets(self._cohort)
        self._survival = values_at(kaplan_meier(self._sets), self._sets.time[None])[0][0]

    def require_follow_up(self, name: str, time: float, whose: str) -> None:
        """A curve that has reached 0 is known for ever."""
        if self._rows.entry is not None and time <= (first := self._rows.entry.min()):
            raise InputError(
                f"{name}={time:g} is before the follow-up of {whose}, which begins at {first:g}. "
                f"Times count from 0, so pass a {name}= within every group's follow-up."
            )
        if time > (last := self._rows.grid[-1]) * (1 + ROUND_OFF) and self._survival[-1] > 0:
            raise InputError(
                f"{name}={time:g} is past the follow-up of {whose}, which ends at {last:g}. Its "
                f"curve is unknown from there, so pass a {name}= within every group's follow-up."
            )

    def survival(self, time: float) -> CurveEstimate:
        passed = self._sets.time <= last_at_or_before(self._rows.grid, np.array(time))
        value = float(self._survival[passed].min(initial=1))
        return self._estimate(value, np.where(passed, value, 0.0))

    def restricted_mean(self, horizon: float) -> CurveEstimate:
        times = np.minimum(self._rows.grid[self._sets.time], horizon)
        areas = self._survival * np.where(self._survival > 0, np.diff(times, append=horizon), 0)
        return self._estimate(float(times[0] + areas.sum()), np.cumsum(areas[::-1])[::-1])

    def _estimate(self, value: float, slopes: Floats) -> CurveEstimate:
        """`slopes` are by the logarithm of the share that survives each time."""
        sets, rows = self._sets, self._rows
        per_event = ratio(slopes, sets.n_beyond + sets.n_censor, 0.0)
        hazard = ratio(sets.n_event, sets.n_risk, 0.0)
        expected = np.cumsum(per_event * hazard)
        # The risk sets have every time of these rows' grid.
        at_risk = expected[rows.stop] - (0 if rows.start is None else expected[rows.start])
        influence = rows.weight * (at_risk - rows.event * per_event[rows.stop])
        return CurveEstimate(value, float((slopes * per_event * hazard).sum()), influence)

    def median(self, level: float) -> list[float]:
        """With the times at which the curve's limits reach one half. NaN where one does not."""
        table = curve_table(self._rows, level)
        times, *curves = table["time", "survival", "conf_low", "conf_high"].to_numpy().T
        # As in R, a curve of 0 has no limits.
        limits = np.where(curves[0] > 0, curves[1:], np.nan)
        return [median_of(times, each) for each in (curves[0], *limits)]

    def median_follow_up(self) -> float:
        """That of the reverse Kaplan-Meier curve. As in R, a tied event is still at risk."""
        sets, lost = self._sets, censorings(self._cohort, subjects_of(self._rows))
        followed = np.cumprod(1 - ratio(lost, sets.n_risk, 0.0), dtype=np.float64)
        return median_of(self._rows.grid, followed)


def median_of(times: Floats, survival: Floats) -> float:
    """Of one curve at all its observed times."""
    steps = Steps.blank(1, len(times))
    steps.time[:], steps.survival[:] = np.arange(len(times)), survival
    steps.end[0], steps.last_seen[0] = len(times), len(times) - 1
    return float(quantiles(steps, np.array(times, np.float64), 0.5)[0])
