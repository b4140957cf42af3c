"""A training table, checked: what both fitting and loading start from."""

from typing import NamedTuple

import polars as pl

from survneighbors.table.columns import Columns, describe_features, read_sample, usable_rows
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
        used = [frame.get_column(name) for name in (*columns.roles().values(), *columns.features)]
        return cls(pl.DataFrame(used), columns, *usable_rows(sample, columns))

    @property
    def durations(self) -> bool:
        return self.frame.schema[self.columns.time] == pl.Duration
