"""What every model knows of its training table, and how it reads other tables like it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import polars as pl

from survneighbors.errors import counted, warn
from survneighbors.groups.cohort import Cohort
from survneighbors.runtime.arrays import Floats
from survneighbors.table.causes import censoring_warning
from survneighbors.table.clusters import cluster_warning
from survneighbors.table.columns import (
    Columns,
    feature_columns,
    for_scoring,
    read_sample,
    usable_rows,
)
from survneighbors.table.counts import with_frequencies
from survneighbors.table.features import Feature, extend
from survneighbors.table.frames import Table, as_frame
from survneighbors.table.missing import Unseen, complete
from survneighbors.table.outcomes import case_weights
from survneighbors.table.sample import Outline, Sample
from survneighbors.table.summary_rows import naming_summary_rows
from survneighbors.tails.tail import Tail


@dataclass(frozen=True, eq=False)
class TrainingOutline(ABC):
    frame: pl.DataFrame
    """The columns in use, as they were given. It need not have any row."""
    columns: Columns
    sample: Outline

    follow_up_ends: ClassVar[str]
    """How a warning begins that tells when."""

    @abstractmethod
    def account(self) -> str:
        """Its subjects and events, in words."""

    @abstractmethod
    def cohort(self) -> Cohort: ...

    @abstractmethod
    def warnings(self, tail: Tail | None) -> list[str]:
        """What is known to look wrong about the table."""

    @abstractmethod
    def labels(self) -> dict[str, list[str]]:
        """Those of each column of text."""

    def rare_levels(self) -> dict[str, list[str]]:
        """By feature, those that so few subjects have that a report may not name them."""
        return {}

    def holds_most_of(self, rows: Sample) -> bool:
        """Whether these are known to be mostly training rows."""
        return False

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
        if warning := censoring_warning(frame.get_column(columns.event), columns.causes):
            warn(warning)
        if columns.cluster and (
            warning := cluster_warning(
                frame.get_column(columns.cluster), rows.subject, rows.cluster
            )
        ):
            warn(warning)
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
