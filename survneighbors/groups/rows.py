"""The rows of a group that count, for curves, summaries and tests."""

import numpy as np
import polars as pl

from survneighbors.curves.extinction import extinction_warning
from survneighbors.errors import Notices, one_of
from survneighbors.runtime.arrays import Indices
from survneighbors.table.causes import Causes, censoring_warning
from survneighbors.table.clusters import cluster_warning, few_clusters_warning
from survneighbors.table.features import is_text
from survneighbors.table.frames import unnamed
from survneighbors.table.inspection import spelling_warnings
from survneighbors.table.outcomes import read_outcomes
from survneighbors.table.per_group import Group
from survneighbors.table.sample import Sample
from survneighbors.table.times import ROUND_OFF, Time, time_in, time_value

_FEWEST_CONTINUATIONS = 10


class RowReader:
    """It gives each kind of warning once, however many groups it reads."""

    def __init__(self, robust: bool, given: Time | None, causes: Causes | None = None) -> None:
        one_of("robust", robust, (False, True))
        if given is not None:
            time_value("given", given)
        self._robust, self._given, self._causes, self.notices = robust, given, causes, Notices()

    def rows(self, group: Group) -> Sample:
        rows = read_outcomes(group, robust=self._robust, causes=self._causes)
        if warning := censoring_warning(group["event"], self._causes):
            self.notices.once("censoring", warning)
        if warning := cluster_warning(group.get("cluster"), rows.subject, rows.cluster):
            self.notices.once("cluster", warning)
        rows = rows.take(rows.weight > 0)
        if self._given is None:
            return rows
        reached = time_in("given", self._given, group["time"].dtype)
        return rows.take(rows.time > reached * (1 + ROUND_OFF))

    def of_one_curve(self, rows: Sample) -> Sample:
        if len(rows.extinctions):
            self.notices.once("extinction", extinction_warning(rows.grid[rows.extinctions[0]]))
        return rows

    def check_histories(self, group: Group, rows: Sample) -> None:
        if "id" not in group and _look_like_histories(rows):
            self.notices.once(
                "histories",
                "These look like start/stop rows, and each counts as a subject of its own. Name "
                "the subjects with id=, even if each has one row.",
            )

    def check_labels(self, *columns: pl.Series) -> None:
        """A label in a second spelling would be a group or a stratum of its own."""
        for each in filter(is_text, columns):
            labels = unnamed(each).drop_nulls().unique().cast(pl.String).sort()
            for warning in spelling_warnings(each.name, labels):
                self.notices.once(each.name, warning)

    def check_clusters(self, rows: Sample) -> None:
        if warning := few_clusters_warning(rows):
            self.notices.once("few clusters", warning)

    def check_errors(self, group: Group, rows: Sample) -> None:
        """Robust errors need many independent units, and need to know them."""
        if not rows.counted and "cluster" not in group:
            self.check_histories(group, rows)
        self.check_clusters(rows)

    def curve_rows(self, group: Group) -> Sample:
        return self.of_one_curve(self.rows(group))


def subjects_of(rows: Sample) -> Indices:
    """Clusters, where these could be subjects; rows of one family or clinic overlap in time."""
    if rows.entry is None or rows.subjects < len(rows) or rows.clusters == len(rows):
        return rows.subject
    order = np.lexsort((rows.time, rows.cluster))
    overlap = (np.diff(rows.cluster[order]) == 0) & (rows.entry[order[1:]] < rows.time[order[:-1]])
    return rows.subject if overlap.any() else rows.cluster


def _look_like_histories(rows: Sample) -> bool:
    """Whether nearly every row that enters late does so just as another is censored."""
    if rows.start is None or subjects_of(rows) is not rows.subject:
        return False
    entering = np.bincount(rows.start, minlength=len(rows.grid))[1:]
    leaving = np.bincount(rows.stop[~rows.event], minlength=len(rows.grid))[1:]
    return bool(
        np.minimum(entering, leaving).sum() >= max(_FEWEST_CONTINUATIONS, 0.9 * entering.sum())
    )
