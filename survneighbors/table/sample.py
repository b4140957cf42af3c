"""Checked rows as arrays: what the engine sees in place of a frame."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from survneighbors.errors import InputError
from survneighbors.runtime.arrays import Flags, Floats, Indices, Offsets, quantiles, sums_by
from survneighbors.runtime.lazy import lazy
from survneighbors.table.features import Feature, typical_values

# How a row ends, in the order in which these happen at a tied time. A row that is not its
# subject's last is REPLACED by one with other features, or CONTINUED by one with the same.
EVENT, CENSORED, REPLACED, CONTINUED = range(4)

NEW_SUBJECT = -1
ASK_THE_OWNER = "Ask whoever has the whole model"


class Queries(NamedTuple):
    """Rows to predict for."""

    features: tuple[Feature, ...]
    values: Floats
    left_out: Indices
    """The training cluster that each row's prediction may not use, or `NEW_SUBJECT`."""

    def take(self, rows: Any) -> "Queries":
        return Queries(self.features, self.values[rows], self.left_out[rows])


class Outline(ABC):
    """What predicting needs to know of the training rows, with no row among it."""

    features: tuple[Feature, ...]
    causes: int
    headcount: int
    """The subjects, with a counted row as many."""
    clusters: int
    replaces: bool
    """Whether some subject's features change over time."""
    origin: float
    default_horizon: float
    grid: Floats
    """The distinct times. Curves name their times by position in it."""
    event_places: Indices
    """The grid's positions at which some row has its event."""
    tied_events: Floats
    """The subjects who have their event at each time of the grid."""
    event_weight: Floats
    """The weight of the events at each time of the grid."""
    at_risk: Floats
    """The weight at risk at each time of the grid."""
    extinctions: Offsets
    """The times at which every row at risk has its event, though others enter later."""
    has_blanks: Flags
    typical: Floats
    """What is filled in for each feature's missing values."""
    seen_levels: dict[int, Flags]
    """For each category's position, the codes that some row has."""

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def representatives(self) -> "Sample":
        """Rows whose features stand for the population."""

    def require_rows(self, what: str = "This", remedy: str = ASK_THE_OWNER) -> "Sample":
        raise rows_needed(what, remedy)

    def fill(self, values: Floats) -> Floats:
        missing = np.isnan(values)
        return np.where(missing, self.typical, values) if missing.any() else values

    @lazy
    def learned(self) -> dict[Any, Any]:
        """What is worked out once for these rows, or was read from a model's file."""
        return {}

    @lazy
    def stratum_position(self) -> int | None:
        return next((at for at, each in enumerate(self.features) if each.is_stratum), None)

    @lazy
    def event_times(self) -> Floats:
        return self.grid[self.event_places]

    @lazy
    def is_numeric(self) -> Flags:
        """By feature."""
        return np.array([not feature.levels for feature in self.features])


@dataclass(frozen=True, eq=False)
class Sample(Outline):
    """Rows with their outcomes. Subjects are numbered 0, 1, … in order of appearance."""

    features: tuple[Feature, ...]
    values: Floats
    time: Floats
    entry: Floats | None
    event: Flags
    cause: Indices
    """Which cause each event had, from 0; and 0 for the other rows."""
    weight: Floats
    subject: Indices
    cluster: Indices
    """The independent units, by which rows are drawn and left out: subjects, or groups of them."""
    position: Offsets
    """Each row's place in the table that it came from."""
    serial: Offsets
    """A rising number that stays with a row, and differs among the subjects of a counted one."""
    robust: bool = False
    """Whether standard errors take even whole-number weights for sampling weights."""
    causes: int = 1
    frequencies: bool = False
    """Whether a fit takes the weights for numbers of subjects, and not only its errors do."""

    @classmethod
    def of_outcomes(
        cls, time: Floats, entry: Floats | None, event: Flags, weight: Floats
    ) -> "Sample":
        """One subject a row, and no features."""
        rows = np.arange(len(time))
        own = rows.astype(np.int32)
        return cls(
            (), np.empty((len(time), 0)), time, entry, event, 0 * own, weight, own, own, rows, rows
        )

    def __len__(self) -> int:
        return len(self.time)

    def require_rows(self, what: str = "This", remedy: str = ASK_THE_OWNER) -> "Sample":
        return self

    def take(self, rows: Flags | Offsets) -> "Sample":
        if rows.dtype == bool and rows.all():
            return self
        return replace(
            self,
            values=self.values[rows],
            time=self.time[rows],
            entry=None if self.entry is None else self.entry[rows],
            event=self.event[rows],
            cause=self.cause[rows],
            weight=self.weight[rows],
            subject=_renumbered(self.subject[rows]),
            cluster=_renumbered(self.cluster[rows]),
            position=self.position[rows],
            serial=self.serial[rows],
        )

    def queries(self, *, left_out: bool = False) -> Queries:
        """These rows to predict for; with `left_out`, each without its own cluster."""
        clusters = self.cluster if left_out else np.full(len(self), NEW_SUBJECT, np.int32)
        return Queries(self.features, self.values, clusters)

    def imputed(self, source: Outline) -> "Sample":
        """With missing values filled from the rows of `source`."""
        values = source.fill(self.values)
        return self if values is self.values else replace(self, values=values)

    @lazy
    def has_blanks(self) -> Flags:
        return np.asarray(np.isnan(self.values).any(axis=0))

    @lazy
    def typical(self) -> Floats:
        return typical_values(self.features, self.values, self.weight if self.frequencies else None)

    @lazy
    def subjects(self) -> int:
        return int(self.subject.max(initial=-1)) + 1

    @lazy
    def clusters(self) -> int:
        return int(self.cluster.max(initial=-1)) + 1

    @property
    def subjects_per_row(self) -> Floats:
        """The subjects that a fit takes each row for."""
        return self.weight if self.frequencies else np.ones(len(self))

    @lazy
    def headcount(self) -> int:
        return int(self.weight[self.first_rows].sum()) if self.frequencies else self.subjects

    @property
    def independent(self) -> Indices:
        """The units of standard errors. Counted subjects share a cluster only to share a fold."""
        return self.subject if self.frequencies else self.cluster

    @lazy
    def counted(self) -> bool:
        """Whether a weight is a number of independent copies, as in R."""
        return not self.robust and bool((self.weight == np.round(self.weight)).all())

    @lazy
    def copies(self) -> Floats:
        """The independent copies that each row stands for."""
        return self.weight if self.counted else np.ones(len(self))

    @property
    def strata(self) -> Indices | None:
        position = self.stratum_position
        return None if position is None else self.values[:, position].astype(np.int32)

    @lazy
    def seen_levels(self) -> dict[int, Flags]:
        seen = {}
        for position, feature in enumerate(self.features):
            if feature.levels:
                codes = self.values[:, position]
                present = codes[~np.isnan(codes)].astype(np.int64)
                seen[position] = np.bincount(present, minlength=len(feature.levels)) > 0
        return seen

    @lazy
    def _timeline(self) -> tuple[Floats, Indices]:
        times = self.time if self.entry is None else np.concatenate([self.time, self.entry])
        grid, places = np.unique(times, return_inverse=True)
        return grid, places.astype(np.int32)

    @lazy
    def grid(self) -> Floats:
        return self._timeline[0]

    @property
    def stop(self) -> Indices:
        return self._timeline[1][: len(self)]

    @property
    def start(self) -> Indices | None:
        return None if self.entry is None else self._timeline[1][len(self) :]

    @lazy
    def tied_events(self) -> Floats:
        return sums_by(self.stop, self.copies * self.event, len(self.grid))

    @lazy
    def event_weight(self) -> Floats:
        return sums_by(self.stop, self.weight * self.event, len(self.grid))

    @lazy
    def at_risk(self) -> Floats:
        size = len(self.grid)
        entering = 0 if self.start is None else sums_by(self.start, self.weight, size)
        return np.cumsum((sums_by(self.stop, self.weight, size) - entering)[::-1])[::-1].clip(0)

    @lazy
    def event_places(self) -> Indices:
        return np.flatnonzero(np.bincount(self.stop[self.event])).astype(np.int32)

    @lazy
    def cause_events(self) -> Flags:
        """As (causes, rows)."""
        return self.event & (self.cause == np.arange(self.causes)[:, None])

    @lazy
    def extinctions(self) -> Offsets:
        if self.start is None:
            return np.empty(0, np.int64)
        entering, leaving, events = (
            np.bincount(times, minlength=len(self.grid))
            for times in (self.start, self.stop, self.stop[self.event])
        )
        at_risk = np.cumsum((leaving - entering)[::-1])[::-1]
        return np.flatnonzero(((events > 0) & (events == at_risk))[:-1])

    @lazy
    def history_order(self) -> Offsets:
        """The rows by subject, and within a subject by time."""
        return np.lexsort((self.time, self.subject))

    @lazy
    def first_rows(self) -> Offsets:
        """Each subject's earliest row."""
        return self.history_order[np.diff(self.subject[self.history_order], prepend=-1) > 0]

    @lazy
    def ending(self) -> Indices:
        """How each row ends."""
        ending = np.where(self.event, EVENT, CENSORED).astype(np.int32)
        if self.entry is None or self.subjects == len(self):
            return ending
        earlier, later = self.history_order[:-1], self.history_order[1:]
        followed = self.subject[earlier] == self.subject[later]
        earlier, later = earlier[followed], later[followed]
        unchanged = (
            (self.values[earlier] == self.values[later]).all(axis=1)
            & (self.time[earlier] == self.entry[later])
            & (self.weight[earlier] == self.weight[later])
        )
        ending[earlier] = np.where(unchanged, CONTINUED, REPLACED)
        return ending

    @lazy
    def replaces(self) -> bool:
        return bool((self.ending == REPLACED).any())

    @lazy
    def origin(self) -> float:
        return 0.0 if self.entry is None else float(self.entry.min())

    @lazy
    def default_horizon(self) -> float:
        """The 75th percentile of the subjects' last times.

        No curve can err before the first event. If that comes no sooner, only later times count.
        """
        horizon = self.upper_quartile()
        first_event = self.event_times[0] if self.event.any() else np.inf
        if horizon > first_event or self.time.max() <= first_event:
            return horizon
        return self.upper_quartile(first_event)

    def upper_quartile(self, after: float = -np.inf) -> float:
        """Of the subjects' last times."""
        last = (self.ending <= CENSORED) & (self.time > after)
        if self.frequencies:
            return float(quantiles(self.time[last], self.weight[last], np.array(0.75)))
        return float(np.quantile(self.time[last], 0.75))

    @property
    def representatives(self) -> "Sample":
        return self

    def episodes(self) -> "Sample":
        """With each run of unchanged rows as one, so that a score ignores where rows were cut."""
        if not (self.ending == CONTINUED).any():
            return self
        order = self.history_order
        closes = self.ending[order] != CONTINUED
        first, last = order[np.roll(closes, 1)], order[closes]
        ends = {name: getattr(self, name)[last] for name in ("time", "event", "cause")}
        return replace(self.take(first), **ends)


def _renumbered(codes: Indices) -> Indices:
    return (np.cumsum(np.bincount(codes) > 0, dtype=np.int32) - 1)[codes]


def rows_needed(what: str, remedy: str) -> InputError:
    return InputError(
        f"{what} needs the training rows, and this model was made without them. {remedy}."
    )
