"""A training table, checked: what both fitting and loading start from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from survneighbors.errors import counted, warn
from survneighbors.runtime.arrays import Flags
from survneighbors.table.columns import (
    Columns,
    describe_features,
    feature_columns,
    for_scoring,
    read_sample,
    usable_rows,
)
from survneighbors.table.features import Feature, extend, refuse_missing
from survneighbors.table.missing import Unseen, complete
from survneighbors.table.sample import Sample


class Training(NamedTuple):
    frame: pl.DataFrame
    """The columns in use, as they were given."""
    columns: Columns
    sample: Sample
    """The rows that count, with their missing values still missing."""
    dropped: int

    @classmethod
    def read(cls, frame: pl.DataFrame, columns: Columns) -> "Training":
        sample = read_sample(frame, columns, describe_features(frame, columns))
        if columns.missing == "error":
            refuse_missing(sample.features, sample.values)
        incomplete = np.isnan(sample.values).any(axis=1) & (columns.missing == "drop")
        names = dict.fromkeys([*columns.roles().values(), *columns.features])
        used = pl.DataFrame([frame.get_column(name) for name in names])
        return cls(used, columns, usable_rows(sample, incomplete), int(incomplete.sum()))

    def take(self, rows: Flags) -> "Training":
        """Some of the frame's rows."""
        sample = usable_rows(self.sample, np.logical_not(rows.take(self.sample.position)))
        sample = replace(sample, position=(np.cumsum(rows) - 1)[sample.position])
        return self._replace(frame=self.frame.filter(pl.Series(rows)), sample=sample)

    def features_for(self, columns: Sequence[pl.Series]) -> tuple[Feature, ...]:
        return tuple(map(extend, self.sample.features, columns))

    def scored_rows(self, frame: pl.DataFrame, labels: str) -> tuple[Sample, Unseen]:
        """The rows of a validation or test table that count, under a rule for unseen labels."""
        columns = for_scoring(frame, self.columns)
        features = self.features_for(feature_columns(frame, columns))
        rows = read_sample(frame, columns, features, durations=self.durations)
        filled = complete(features, rows.values, self.sample, columns.missing, labels)
        usable = usable_rows(replace(rows, values=filled.values), filled.incomplete)
        if dropped := int(filled.incomplete.sum()):
            warn(f"Left out of the score: {counted(dropped, 'row')} with a missing feature.")
        return usable, filled.unseen

    @property
    def durations(self) -> bool:
        return self.frame.get_column(self.columns.time).dtype == pl.Duration
