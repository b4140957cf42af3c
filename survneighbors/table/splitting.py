"""Splitting a table into training and test rows."""

import math

import numpy as np
import polars as pl

from survneighbors.errors import InputError, counted, fraction, warn, whole_number
from survneighbors.runtime.arrays import Flags, Floats, Indices
from survneighbors.table.clusters import cluster_codes, cluster_warning
from survneighbors.table.frames import (
    Table,
    as_frame,
    column,
    index_names,
    noted,
    refuse_rows,
    spellings,
    subject_codes,
)
from survneighbors.table.outcomes import case_weights


def split(
    data: Table,
    test: float = 0.3,
    *,
    seed: int = 0,
    id: str | None = None,
    cluster: str | None = None,
    counts: str | None = None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Split a table at random into training and test rows, each in its original order.

    The test subjects are the first `ceil(test * n)` of
    `numpy.random.RandomState(seed).permutation(n)`, as in Chen (2019).

    Args:
        data: The table.
        test: The share of subjects that go to the test table.
        seed: Fixes the split.
        id: The column that names subjects. A subject's rows stay together.
        cluster: The column that names groups of rows, which are then split in place of subjects.
        counts: For a frequency table, its column of whole-number weights. Each subject of a row is
            then a test subject with the chance `test`, and both tables get their part of the count.

    Returns:
        The training table and the test table, as polars DataFrames. A named pandas index becomes
        a column.
    """
    frame, names = as_frame(data, keep_index=True), (id, cluster, counts)
    spelled = spellings(frame.columns, names)
    id, cluster, counts = (spelled.get(n, n) if isinstance(n, str) else n for n in names)
    train, other = _split(frame, test, seed, id, cluster, counts)
    return noted(train, index=index_names(data)), noted(other, index=index_names(data))


def _split(
    frame: pl.DataFrame,
    test: float,
    seed: int,
    id: str | None,
    cluster: str | None,
    counts: str | None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    subject, unit = split_units(frame, id, cluster)
    if counts is not None:
        if cluster is not None:
            raise InputError("A cluster is split as a whole, so leave out counts= or cluster=.")
        return _split_counts(frame, column(frame, counts, "counts"), subject, test, seed)
    if warning := cluster_warning(
        None if cluster is None else frame.get_column(cluster), subject, unit
    ):
        warn(warning)
    in_test = held_out_rows(unit, test, seed)
    return frame.filter(pl.Series(~in_test)), frame.filter(pl.Series(in_test))


def _split_counts(
    frame: pl.DataFrame, counts: pl.Series, subject: Indices, test: float, seed: int
) -> tuple[pl.DataFrame, pl.DataFrame]:
    whole, remedy = case_weights(counts), "Leave out counts= for sampling weights."
    refuse_rows(counts, whole != np.round(whole), "is no whole number", remedy)
    first_rows = np.unique(subject, return_index=True)[1]
    refuse_rows(counts, whole != whole[first_rows][subject], "changes within a subject", remedy)
    tested = held_out_counts(whole, subject, test, seed)
    train, other = (
        frame.with_columns(pl.Series(counts.name, part).cast(counts.dtype)).filter(
            pl.Series(part > 0)
        )
        for part in (whole - tested, tested)
    )
    return train, other


def held_out_counts(counts: Floats, subject: Indices, test: float, seed: int) -> Floats:
    """How many of each row's subjects go to the test table."""
    by_subject = counts[np.unique(subject, return_index=True)[1]].astype(np.int64)
    return _generator(seed).binomial(by_subject, fraction("test", test))[subject].astype(np.float64)


def _generator(seed: int) -> np.random.RandomState:
    return np.random.RandomState(whole_number("seed", seed, 0) % 2**32)


def split_units(
    frame: pl.DataFrame, id: str | None, cluster: str | None
) -> tuple[Indices, Indices]:
    """Each row's subject, and the unit that is split: its cluster, or else that subject."""
    if (
        id is None
        and cluster is None
        and "id" in frame.schema
        and frame.get_column("id").is_duplicated().any()
    ):
        warn("Column 'id' repeats, so a subject may land on both sides. Pass id='id'.")
    rows = np.arange(len(frame), dtype=np.int32)
    subject = rows if id is None else subject_codes(column(frame, id, "id"))
    if cluster is None:
        return subject, subject
    return subject, cluster_codes(column(frame, cluster, "cluster"), subject)


def held_out_rows(subject: Indices, test: float, seed: int) -> Flags:
    subjects = int(subject.max(initial=-1)) + 1
    held_out = math.ceil(round(fraction("test", test) * subjects, 9))
    if held_out >= subjects:
        raise InputError(
            f"test={test} of {counted(subjects, 'subject')} leaves none to train on. "
            "Use a smaller share or a larger table."
        )
    order = _generator(seed).permutation(subjects)
    return np.isin(subject, order[:held_out])
