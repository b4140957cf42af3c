"""A training table, checked: what both fitting and loading start from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from survneighbors.errors import counted, warn
from survneighbors.runtime.arrays import Flags, Floats
from survneighbors.table.causes import censoring_doubt
from survneighbors.table.clusters import cluster_doubt
from survneighbors.table.columns import (
    Columns,
    describe_features,
    feature_columns,
    for_scoring,
    read_sample,
    usable_rows,
)
from survneighbors.table.counts import with_frequencies
from survneighbors.table.features import (
    Feature,
    blanks_needed,
    encode,
    extend,
    refuse_missing,
    with_blanks,
)
from survneighbors.table.frames import Table, as_frame
from survneighbors.table.missing import Unseen, complete, often_blank
from survneighbors.table.outcomes import case_weights
from survneighbors.table.sample import Sample
from survneighbors.table.summary_rows import naming_summary_rows


class Training(NamedTuple):
    frame: pl.DataFrame
    """The columns in use, as they were given."""
    columns: Columns
    sample: Sample
    """The rows that count, with their missing values still missing."""
    dropped: int

    @classmethod
    def read(
        cls,
        frame: pl.DataFrame,
        columns: Columns,
        frequencies: bool | None = None,
        blanks: list[int] | None = None,
    ) -> "Training":
        """A saved model says how its fit took the weights, and whose blanks it learned from."""
        sample = read_sample(frame, columns, describe_features(frame, columns))
        if columns.missing == "learn":
            blanks = often_blank(sample, blanks_needed) if blanks is None else blanks
            features = with_blanks(sample.features, blanks)
            values = encode(features, feature_columns(frame, columns))
            sample = replace(sample, features=features, values=values)
        if columns.missing == "error":
            refuse_missing(sample.features, sample.values)
        incomplete: Any = np.isnan(sample.values).any(axis=1) & (columns.missing == "drop")
        if (position := sample.stratum_position) is not None:
            incomplete |= np.isnan(sample.values[:, position])
        used = pl.DataFrame([frame.get_column(name) for name in columns.names()])
        usable = with_frequencies(usable_rows(sample, incomplete), frequencies)
        return cls(used, columns, usable, int(incomplete.sum()))

    def take(self, rows: Flags) -> "Training":
        """Some of the frame's rows."""
        sample = usable_rows(self.sample, np.isin(self.sample.position, np.flatnonzero(~rows)))
        sample = replace(sample, position=(np.cumsum(rows) - 1)[sample.position])
        return self._replace(frame=self.frame.filter(pl.Series(rows)), sample=sample)

    def with_counts(self, counts: Floats) -> "Training":
        """With only so many of each usable row's subjects."""
        return self._replace(sample=usable_rows(replace(self.sample, weight=counts), counts == 0))

    def frame_of(self, data: Table, *also: Any) -> pl.DataFrame:
        return as_frame(data, [*self.columns.names(), *also])

    def weights_in(self, frame: pl.DataFrame) -> Floats:
        """Of rows to predict for, which need not have the column."""
        name = self.columns.weights
        return (
            case_weights(frame.get_column(name))
            if name and name in frame.schema
            else np.ones(len(frame))
        )

    def features_for(self, columns: Sequence[pl.Series]) -> tuple[Feature, ...]:
        return extend(self.sample.features, columns)

    def scored_rows(self, data: Table, labels: str) -> tuple[Sample, Unseen]:
        """The rows of a validation or test table that count, under a rule for unseen labels."""
        frame = self.frame_of(data)
        return self.completed(frame, self.rows_with_outcomes(frame), labels)

    def rows_with_outcomes(self, frame: pl.DataFrame) -> Sample:
        """Every row, with its missing values still missing."""
        columns = for_scoring(frame, self.columns)
        with naming_summary_rows(frame, self.sample.features):
            features = self.features_for(feature_columns(frame, columns))
            rows = read_sample(frame, columns, features, durations=self.durations)
        if doubt := censoring_doubt(frame.get_column(columns.event), columns.causes):
            warn(doubt)
        if columns.cluster and (
            doubt := cluster_doubt(frame.get_column(columns.cluster), rows.subject, rows.cluster)
        ):
            warn(doubt)
        return rows

    def completed(self, frame: pl.DataFrame, rows: Sample, labels: str) -> tuple[Sample, Unseen]:
        with naming_summary_rows(frame, self.sample.features):
            filled = complete(rows.features, rows.values, self.sample, self.columns.missing, labels)
        usable = usable_rows(replace(rows, values=filled.values), filled.incomplete)
        if dropped := int(filled.incomplete.sum()):
            warn(f"Left out of the score: {counted(dropped, 'row')} with {self.gap}.")
        return with_frequencies(usable), filled.unseen

    @property
    def gap(self) -> str:
        """What a row is left out for."""
        return f"a missing feature{' or stratum' if self.columns.strata else ''}"

    @property
    def time_type(self) -> pl.DataType:
        return self.frame.get_column(self.columns.time).dtype

    @property
    def durations(self) -> bool:
        return self.time_type == pl.Duration
