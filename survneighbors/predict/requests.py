"""From a table to the rows or paths that are asked about, with their labels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from survneighbors.curves.paths import Paths
from survneighbors.errors import InputError, Notices
from survneighbors.fitting.predictor import Predictor
from survneighbors.runtime.arrays import Flags, Floats, Indices, Offsets, offsets_of
from survneighbors.table.columns import feature_columns
from survneighbors.table.features import encode
from survneighbors.table.frames import Table, column, gather, refuse_rows, subject_codes
from survneighbors.table.missing import complete, unseen_warning
from survneighbors.table.outcomes import checked_times
from survneighbors.table.sample import NEW_SUBJECT, Queries
from survneighbors.table.summary_rows import naming_summary_rows
from survneighbors.table.times import ROUND_OFF, Time, last_at_or_before, time_values

Given = Time | str | None


class Request(NamedTuple):
    queries: Queries
    incomplete: Flags
    """The rows whose predictions are null under `missing="drop"`."""
    paths: Paths | None = None
    given: Floats | None = None
    """For each curve, the time that its subject is known to have reached."""
    entries: Floats | None = None
    """Along paths, when each query enters."""

    @property
    def count(self) -> int:  # type: ignore[override]
        """The curves asked for."""
        return len(self.incomplete) if self.paths is None else len(self.paths.offsets) - 1

    def take(self, rows: Any) -> "Request":
        given = None if self.given is None else self.given[rows]
        return Request(self.queries.take(rows), self.incomplete[rows], None, given)


class Labeled(NamedTuple):
    request: Request
    labels: pl.Series
    """The first column's value for each curve."""


def request_for(predictor: Predictor, columns: Sequence[pl.Series], notices: Notices) -> Request:
    features, rule = predictor.training.features_for(columns), predictor.label_rule
    values, incomplete, unseen = complete(
        features,
        encode(features, columns),
        predictor.training.sample,
        predictor.columns.missing,
        rule,
    )
    if unseen:
        notices.once(repr(unseen), unseen_warning(unseen, rule))
    left_out = np.full(len(values), NEW_SUBJECT, np.int32)
    return Request(Queries(features, values, left_out), incomplete)


def _frame(predictor: Predictor, data: Table | None, given: Given) -> pl.DataFrame:
    return predictor.training.frame_of(
        predictor.for_own_rows().training.frame if data is None else data, given
    )


def times_reached(predictor: Predictor, frame: pl.DataFrame, given: Given) -> Floats | None:
    if isinstance(given, pl.Expr):
        raise InputError("Here given= takes a time or a column's name. Add the column first.")
    if isinstance(given, str):
        times = checked_times(column(frame, given, "given"), durations=predictor.training.durations)
        return predictor.as_trained(times)
    return None if given is None else np.full(len(frame), predictor.time("given", given))


def row_labels(predictor: Predictor, frame: pl.DataFrame) -> pl.Series:
    if (name := predictor.columns.id) is not None and name in frame.columns:
        return frame.get_column(name)
    return pl.Series("row", np.arange(len(frame)))


def by_row(predictor: Predictor, data: Table | None, given: Given = None) -> Labeled:
    frame = _frame(predictor, data, given)
    with naming_summary_rows(frame, predictor.sample.features):
        request = request_for(predictor, feature_columns(frame, predictor.columns), Notices())
    request = request._replace(given=times_reached(predictor, frame, given))
    labels = row_labels(predictor, frame)
    if data is None:
        # A row that was dropped from training may belong to a cluster that was not.
        sample, cluster_name = predictor.for_own_rows().sample, predictor.columns.cluster
        codes = subject_codes(labels if cluster_name is None else frame.get_column(cluster_name))
        cluster_of_code = np.full(len(frame), NEW_SUBJECT, np.int32)
        cluster_of_code[codes[sample.position]] = sample.cluster
        queries = request.queries._replace(left_out=cluster_of_code[codes])
        request = request._replace(queries=queries)
    return Labeled(request, labels)


def by_subject(predictor: Predictor, data: Table | None, given: Given = None) -> Labeled:
    frame, columns = _frame(predictor, data, given), predictor.columns
    request, labels = by_row(predictor, None if data is None else frame, given)
    if columns.entry is None or labels.name != columns.id or labels.n_unique() == len(labels):
        return Labeled(request, labels)
    if columns.entry not in frame.schema:
        raise InputError(
            f"Column {columns.id!r} repeats an id, but there is no {columns.entry!r} to say "
            f"when each row begins. Add it for a curve along each path, or drop {columns.id!r} "
            "for a curve a row."
        )
    subject = subject_codes(labels)
    order, entry = _histories(predictor, frame, frame.get_column(columns.entry), subject)
    offsets = offsets_of(np.bincount(subject))
    paths = Paths.joining(offsets, last_at_or_before(predictor.sample.grid, entry))
    request = request.take(order)._replace(paths=paths, entries=entry)
    if request.given is not None:
        request = request._replace(given=request.given[offsets[1:] - 1])
    return Labeled(request, gather(labels, order[offsets[:-1]]))


def _histories(
    predictor: Predictor, frame: pl.DataFrame, entries: pl.Series, subject: Indices
) -> tuple[Offsets, Floats]:
    """The rows by subject and entry, and their entry times in that order."""
    entry = checked_times(entries, durations=predictor.training.durations)
    order = np.lexsort((entry, subject))
    earlier, later = order[:-1], order[1:]
    overlap = entry[later] == entry[earlier]
    if predictor.columns.time in frame.schema:
        ends = time_values(frame.get_column(predictor.columns.time))
        overlap |= entry[later] < ends[earlier] * (1 - ROUND_OFF)
    faulty = np.zeros(len(order), bool)
    faulty[later[overlap & (subject[earlier] == subject[later])]] = True
    remedy = "Each of a subject's rows must start at or after the end of the one before."
    refuse_rows(entries, faulty, "makes overlapping intervals", remedy)
    return order, entry[order]
