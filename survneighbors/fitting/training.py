"""A training table, checked: what both fitting and loading start from."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import polars as pl

from survneighbors.errors import counted
from survneighbors.fitting.training_outline import TrainingOutline
from survneighbors.groups.cohort import FEWEST_SHOWN, Cohort
from survneighbors.runtime.arrays import Flags, Floats, distinct_rows
from survneighbors.table.columns import (
    Columns,
    describe_features,
    feature_columns,
    read_sample,
    usable_rows,
)
from survneighbors.table.counts import with_frequencies
from survneighbors.table.features import (
    blanks_needed,
    encode,
    labels_of,
    refuse_missing,
    with_blanks,
)
from survneighbors.table.inspection import table_warnings
from survneighbors.table.missing import often_blank
from survneighbors.table.sample import Sample
from survneighbors.tails.tail import Tail
from survneighbors.tails.warnings import tail_warnings

_COMPARED_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Training(TrainingOutline):
    sample: Sample
    """The rows that count, with their missing values still missing."""
    dropped: int

    follow_up_ends: ClassVar = "The training rows end"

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
        return replace(self, frame=self.frame.filter(pl.Series(rows)), sample=sample)

    def with_counts(self, counts: Floats) -> "Training":
        """With only so many of each usable row's subjects."""
        return replace(self, sample=usable_rows(replace(self.sample, weight=counts), counts == 0))

    def account(self) -> str:
        sample, columns = self.sample, self.columns
        rows = counted(len(sample), "row")
        if sample.headcount > sample.subjects:
            rows += f" that count {counted(sample.headcount, 'subject')}"
        elif sample.subjects < len(sample):
            rows += f" of {counted(sample.subjects, 'subject')}"
        if columns.cluster is not None:
            rows += f" in {counted(sample.clusters, 'cluster')}"
        copies = sample.subjects_per_row.astype(np.int64)
        rows += f", {counted(int(copies @ sample.event), 'event')}"
        if columns.causes:
            counts = zip(sample.cause_events @ copies, columns.causes, strict=True)
            rows += f" ({', '.join(f'{count:,} of cause {cause!r}' for count, cause in counts)})"
        weightless = len(self.frame) - len(sample) - self.dropped
        for count, why in ((self.dropped, "a missing value"), (weightless, "weight 0")):
            rows += f"; {count:,} more left out for {why}" if count else ""
        marked = [
            each for each in sample.features if (each.flag_of, each.blank_code) != (None, None)
        ]
        if marked:
            rows += f"; being missing counts in {counted(len(marked), 'feature')}"
        flagged = [each.flag_of for each in marked if each.flag_of is not None]
        if imputed := int(np.isnan(np.delete(sample.values, flagged, axis=1)).sum()):
            rows += f"; {counted(imputed, 'value')} imputed"
        return rows

    def cohort(self) -> Cohort:
        return Cohort.of(self.sample, self.columns.causes)

    def warnings(self, tail: Tail | None) -> list[str]:
        of_table = table_warnings(self.frame, self.columns, self.sample, named=False)
        return [*of_table, *tail_warnings(tail, self.columns.causes)]

    def labels(self) -> dict[str, list[str]]:
        return labels_of(self.frame)

    def rare_levels(self) -> dict[str, list[str]]:
        sample = self.sample
        rare, copies = {}, sample.subjects_per_row
        for feature, codes in zip(sample.features, sample.values.T, strict=True):
            if feature.levels:
                counts = np.bincount(codes[known := codes >= 0].astype(np.int64), copies[known])
                rare[feature.name] = [
                    feature.levels[at] for at in np.flatnonzero(counts < FEWEST_SHOWN)
                ]
        return rare

    def holds_most_of(self, rows: Sample) -> bool:
        return _are_training_rows(rows, self.sample)


def _are_training_rows(rows: Sample, training: Sample) -> bool:
    alike = np.flatnonzero(np.isin(training.time, rows.time[:_COMPARED_ROWS]))
    # Two tables of counts list the same features and times, but with other counts.
    ours, theirs = (
        np.column_stack(
            [
                training.fill(each.values[at])[:, :20],
                each.time[at],
                each.weight[at] * training.frequencies,
            ]
        )
        for each, at in ((training, alike), (rows, np.arange(len(rows))[:_COMPARED_ROWS]))
    )
    kinds = distinct_rows(np.vstack([ours, theirs]))[1]
    known, asked = kinds[: len(ours)], kinds[len(ours) :]
    share = np.average(np.isin(asked, known), weights=rows.weight[:_COMPARED_ROWS])
    return len(np.unique(known)) > 0.8 * len(known) and bool(
        share > (0.9 if training.frequencies else 0.5)
    )
