"""Whether groups differ: the log-rank test, and Gray's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError
from survneighbors.groups.gray import gray_test
from survneighbors.groups.log_rank import LogRank
from survneighbors.groups.rows import RowReader
from survneighbors.regression.chi_square import ChiSquare
from survneighbors.runtime.arrays import Indices
from survneighbors.runtime.blas import one_blas_thread
from survneighbors.table.causes import Cause, cause_number, checked_causes
from survneighbors.table.frames import subject_codes
from survneighbors.table.per_group import Column, Group, one_struct, per_group
from survneighbors.table.sample import Sample
from survneighbors.table.strata import stratum_codes

_FEW_GROUPS = 5
_FIELDS = pl.Struct({"statistic": pl.Float64, "df": pl.Int64, "p_value": pl.Float64})


def logrank(
    time: Column,
    event: Column,
    group: Column,
    *,
    strata: Column | Sequence[Column] | None = None,
    entry: Column | None = None,
    weights: Column | None = None,
    causes: Any = None,
    cause: Cause | None = None,
    cluster: Column | None = None,
    id: Column | None = None,
    robust: bool = False,
) -> pl.Expr:
    """The log-rank test that groups have one curve, as a struct: `statistic`, `df`, `p_value`.

    It is R's `survdiff`. A group that is never at risk beside another adds no degree of freedom.
    With nothing to compare, as with one group or no event, the result is null, with a warning.

    Args:
        time: When follow-up ended.
        event: Boolean or 0/1. For other codes, pass a comparison: `pl.col("status") == 2`.
        group: Labels or numbers. Each distinct value is a group.
        strata: A column, or several. Groups are then compared only within their combinations.
        entry: When follow-up began. A subject may have start/stop rows, and change its group.
        weights: Whole numbers are counts of subjects. Others are sampling weights.
        causes: The values of `event` that are competing events. The test is then Gray's, of equal
            cumulative incidence. It takes strata and counts, but no entry, clusters or sampling
            weights.
        cause: The one to test.
        cluster: Names the rows that belong together. With it, or with sampling weights, this is
            the robust score test, which needs some tens of clusters and of events in each group.
        id: Names the subjects of start/stop rows, which sampling weights need.
        robust: Takes whole-number weights for sampling weights.

    Examples:
        >>> data.select(sn.logrank("time", "status", "rx")).unnest("logrank")
    """
    kinds = checked_causes(causes)
    number, reader = cause_number(kinds, cause), RowReader(robust, None, kinds)
    if kinds and (entry is not None or cluster is not None or robust):
        raise _no_gray_test("entry times" if entry is not None else "clusters or sampling weights")
    several = isinstance(strata, Sequence) and not isinstance(strata, str)
    listed: Any = strata if several else [] if strata is None else [strata]
    if any(isinstance(each, pl.Expr) and each.meta.has_multiple_outputs() for each in listed):
        raise InputError("strata takes no selector of several columns. Pass a list of names.")
    parts = {f"strata {at}": each for at, each in enumerate(listed, 1)}

    def test(columns: Group) -> pl.Series:
        rows = reader.rows(columns)
        within = stratum_codes([columns[name] for name in parts])[rows.position] if parts else None
        codes = subject_codes(columns["group"], "group")[rows.position]
        reader.check_errors(columns, rows)
        reader.check_labels(*(columns[name] for name in ("group", *parts)))
        if (count := len(np.unique(codes))) > max(_FEW_GROUPS, rows.copies.sum() / 3):
            reader.notices.once(
                "small groups",
                f"Column {columns['group'].name!r} makes {count:,} groups of hardly any rows, so "
                "the p-value does not hold. Merge groups, or test a number's effect with sn.Cox.",
            )
        found = group_test(rows, codes, within, number if kinds else None)
        if not found.df:
            reader.notices.once(
                "nothing to test",
                "The test is null, since no two groups could be compared at the time of an event. "
                "It needs two groups or more, which are at risk together within a stratum.",
            )
        return one_struct(_FIELDS, *found, found.p_value)

    columns = {"time": time, "event": event, "group": group, "entry": entry, "weights": weights}
    return per_group(
        columns | {"cluster": cluster, "id": id} | parts, test, _FIELDS, one=True
    ).alias("logrank")


def group_test(
    rows: Sample, group: Indices, strata: Indices | None, cause: int | None
) -> ChiSquare:
    """With a cause it is Gray's."""
    if cause is not None and not rows.counted:
        raise _no_gray_test("sampling weights")
    if not rows.event.any():
        return ChiSquare(float("nan"), 0)
    with one_blas_thread():
        if cause is None:
            return LogRank(rows, rows.event, group, strata).test()
        return gray_test(rows, cause, group, strata)


def _no_gray_test(what: str) -> InputError:
    return InputError(
        f"Gray's test takes no {what}. To compare the cause's own hazard instead, leave out "
        "causes=, and make that cause the only event."
    )
