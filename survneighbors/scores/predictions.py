"""Predicted risks beside what happened: the input of every measure of validation."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from survneighbors.errors import InputError, warn
from survneighbors.regression.cluster_variance import cluster_variance
from survneighbors.runtime.arrays import Floats, Indices, Offsets, members, ratio, sums_by
from survneighbors.runtime.lazy import lazy
from survneighbors.scores.censoring import Censoring
from survneighbors.scores.estimate import Estimate
from survneighbors.scores.ipcw import Ipcw, StatusWeights
from survneighbors.table.causes import cause_number, censoring_warning, checked_causes, event_values
from survneighbors.table.clusters import cluster_warning
from survneighbors.table.frames import Table, as_frame, column, floats, refuse_rows
from survneighbors.table.outcomes import read_outcomes, require_some_event
from survneighbors.table.sample import Sample
from survneighbors.table.times import last_at_or_before, time_in


@dataclass(frozen=True, eq=False)
class Predictions:
    rows: Sample
    risk: Floats
    """The predicted chance of the cause by `t`."""
    t: float
    cause: int
    fold: Indices | None = None
    """Under cross-validation, the fit that predicts each row.

    Rows are compared only within a fold. A fold with many events was fitted to few, so across
    folds the risks would run against the outcomes.
    """

    @classmethod
    def read(
        cls,
        data: Table,
        names: dict[str, str | None],
        t: Any,
        event_value: Any,
        causes: Any,
        cause: Any,
        robust: bool = False,
    ) -> "Predictions":
        frame = as_frame(data, list(names.values()))
        named = {
            role: column(frame, name, role) for role, name in names.items() if name is not None
        }
        kinds, marks = checked_causes(causes, event_value), event_values(event_value)
        require_some_event(named["event"], kinds, marks)
        if warning := censoring_warning(named["event"], kinds):
            warn(warning)
        rows, series = read_outcomes(named, marks, robust, causes=kinds), named["risk"]
        if warning := cluster_warning(named.get("cluster"), rows.subject, rows.cluster):
            warn(warning)
        if not series.dtype.is_numeric():
            raise InputError(f"Column {series.name!r} is {series.dtype}. Pass chances from 0 to 1.")
        risk = floats(series)
        refuse_rows(series, np.isnan(risk), "is missing", "Filter those rows out first.")
        remedy = "Pass the chance of the event by t, which is 1 − survival."
        refuse_rows(series, (risk < 0) | (risk > 1), "is outside 0 to 1", remedy)
        if not (counts := rows.weight > 0).any():
            raise InputError("The table has no row with a weight above 0. Pass other rows.")
        time = time_in("t", t, named["time"].dtype)
        return cls(rows.take(counts), risk[counts], time, cause_number(kinds, cause))

    def take(self, chosen: Offsets) -> "Predictions":
        """Within a single cluster, the subjects are all that can vary."""
        rows = self.rows.take(chosen)
        rows = replace(rows, cluster=rows.subject) if rows.clusters == 1 else rows
        fold = None if self.fold is None else self.fold[chosen]
        return replace(self, rows=rows, risk=self.risk[chosen], fold=fold)

    @lazy
    def folds(self) -> list[Offsets]:
        """Each one's rows."""
        return [np.arange(len(self.rows))] if self.fold is None else members(self.fold)

    @lazy
    def censoring(self) -> Censoring:
        return Censoring(self.rows)

    @lazy
    def status(self) -> StatusWeights:
        """Each row's weight as a control and as a case at t."""
        weights = Ipcw(self.rows, self.censoring, cause=self.cause).weights(
            np.array([self.t]), slice(None)
        )
        return StatusWeights(weights.event_free[:, 0], weights.event[:, 0])

    @lazy
    def place(self) -> int:
        return int(last_at_or_before(self.rows.grid, self.t))

    def with_censoring(self, parts: Floats) -> Floats:
        """The influence that each row has through the censoring curve.

        `parts` says how an estimate changes with the logarithm of each row's weight in `status`.
        """
        rows, size = self.rows, len(self.rows.grid)
        last = self.place - int(self.censoring.ends_at(np.array(self.t)))
        reach = np.where(rows.event & (rows.stop <= self.place), rows.stop - 1, last)
        # What rests on G at each time or later.
        resting = np.cumsum(sums_by(reach + 1, parts, size + 1)[::-1])[::-1][1:]
        leaving = sums_by(rows.stop, rows.weight, size)
        censored = sums_by(rows.stop, rows.weight * ~rows.event, size)
        at_risk = np.cumsum(leaving[::-1])[::-1]
        # As in riskRegression, an event is still at risk of a censoring at its own time.
        step = ratio(resting, at_risk, 0.0)
        expected = np.cumsum(step * ratio(censored, at_risk, 0.0))
        return rows.weight * (~rows.event * step[rows.stop] - expected[rows.stop])

    def std_error(self, influence: Floats) -> float:
        return math.sqrt(cluster_variance(self.rows, influence))


def mean_of(found: Predictions, parts: Floats) -> Estimate:
    """Σ parts / Σ case weights."""
    weight = found.rows.weight
    mean = parts.sum() / weight.sum()
    return Estimate(float(mean), (parts - mean * weight) / weight.sum())


def censored_mean(found: Predictions, parts: Floats) -> Estimate:
    mean = mean_of(found, parts)
    return mean._replace(
        influence=mean.influence + found.with_censoring(parts) / found.rows.weight.sum()
    )


def observed_risk(found: Predictions) -> Estimate:
    """This equals 1 − Kaplan-Meier, or Aalen-Johansen's incidence."""
    return censored_mean(found, found.status.event)
