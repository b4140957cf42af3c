"""By how much groups differ from a reference."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from survneighbors.curves.ties import gap_from_counts
from survneighbors.curves.uncertainty import normal_margin, two_sided_p_values
from survneighbors.errors import InputError, listing, warn
from survneighbors.groups.estimates import GroupCurve
from survneighbors.groups.rows import RowReader
from survneighbors.regression.cox_problem import CoxProblem
from survneighbors.regression.cox_structure import names
from survneighbors.regression.linear import LinearCox
from survneighbors.regression.terms import Terms
from survneighbors.runtime.arrays import Floats, Indices, Offsets
from survneighbors.runtime.blas import one_blas_thread
from survneighbors.table.causes import event_values
from survneighbors.table.features import Feature
from survneighbors.table.frames import Table, as_frame, column, nullable, subject_codes, unnamed
from survneighbors.table.outcomes import event_flags, require_event_values
from survneighbors.table.sample import Sample
from survneighbors.table.strata import stratum_codes
from survneighbors.table.times import Time, time_in

_MEASURES = ("hazard_ratio", "survival_difference", "rmst_difference")
_SLIGHT_HEAD_START = 0.02


def compare_groups(
    data: Table,
    *,
    time: str,
    event: str,
    group: str,
    t: Time,
    reference: Any = None,
    event_value: Any = None,
    strata: str | Sequence[str] | None = None,
    entry: str | None = None,
    id: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    robust: bool = False,
    given: Time | None = None,
    level: float = 0.95,
) -> pl.DataFrame:
    """Each group against a reference: `group`, `measure`, `estimate`, `conf_low`, `conf_high` and
    `p_value`.

    | Measure | Meaning |
    |---|---|
    | `hazard_ratio` | From a Cox model of the groups, over all of follow-up |
    | `survival_difference` | The group's Kaplan-Meier survival at `t`, less the reference's |
    | `rmst_difference` | The same for the restricted mean survival time, from 0 to `t` |

    The intervals and p-values are Wald's, with no correction for several comparisons. Competing
    causes are not taken. The arguments that are not listed are as for `fit` and `kaplan_meier`.

    Args:
        group: The column whose values are the groups.
        t: A time within every group's follow-up.
        reference: One of those values. By default the first of an Enum, or else the least.
        strata: A column, or several, within which the hazard ratio compares. The differences stay
            those of the groups' whole curves.
    """
    margin, reader, strata = normal_margin(level), RowReader(robust, given), names("strata", strata)
    others = {"entry": entry, "id": id, "weights": weights, "cluster": cluster}
    roles = {"time": time, "event": event, "group": group}
    roles |= {role: name for role, name in others.items() if name is not None}
    frame = as_frame(data, [*roles.values(), *strata])
    named = {role: column(frame, name, role) for role, name in roles.items()}
    require_event_values(named["event"], marks := event_values(event_value))
    named["event"] = pl.Series(event, event_flags(named["event"], marks))
    rows, end = reader.rows(named), time_in("t", t, named["time"].dtype)
    if given is not None and end <= time_in("given", given, named["time"].dtype):
        raise InputError(f"t={end:g} counts from 0, and is not after given=. Pass a later time.")
    labels, codes = _groups(named["group"], rows, reference)
    members = [np.flatnonzero(codes == at) for at in range(len(labels))]
    curves = [GroupCurve(reader.of_one_curve(rows.take(each))) for each in members]
    for label, curve in zip(labels, curves, strict=True):
        curve.require_follow_up("t", end, f"the group {label!r}")
    reader.check_errors(named, rows)
    _warn_of_late_groups(rows, members, labels)
    parts = [column(frame, name, "strata") for name in strata]
    reader.check_labels(named["group"], *parts)
    within = stratum_codes(parts) if parts else None
    found = [_log_hazard_ratios(rows, codes, within, labels)]
    for measure in (GroupCurve.survival, GroupCurve.restricted_mean):
        first, *rest = (measure(curve, end) for curve in curves)
        gaps = [each.minus(first) for each in rest]
        errors = [
            gap.std_error(_weighed_as(rows, np.append(own, members[0])))
            for gap, own in zip(gaps, members[1:], strict=True)
        ]
        found.append(np.array([[gap.value for gap in gaps], errors]))
    estimate, error = np.stack(found, axis=2)
    # The spread among a group's clusters cannot be told from a single one.
    alone = np.array([not rows.counted and not np.ptp(rows.cluster[each]) for each in members])
    if alone.any():
        warn(
            f"The groups {listing(labels.filter(alone))} have one cluster each, so their intervals "
            "are null. Name smaller clusters, if those are independent."
        )
    error[alone[1:] | alone[0]] = np.nan
    return _table(labels[1:], estimate, error, margin)


def _weighed_as(rows: Sample, some: Offsets) -> Sample:
    """Some rows, whose weights are counts only if those of all rows are."""
    return replace(rows.take(some), robust=not rows.counted)


def _groups(values: pl.Series, rows: Sample, reference: Any) -> tuple[pl.Series, Indices]:
    """Those that have a row, with the reference first; and each row's place among them."""
    codes = subject_codes(values, "group")[rows.position]
    present, firsts = np.unique(codes, return_index=True)
    labels = unnamed(values).gather(rows.position[firsts])
    sortable = labels.cast(pl.String) if labels.dtype == pl.Categorical else labels
    order = sortable.arg_sort().to_list()
    if len(ordered := labels.gather(order).to_list()) < 2:
        raise InputError(
            f"Column {values.name!r} has {listing(ordered) or 'no group'} in the rows that count, "
            "which leaves nothing to compare. Pass a column with two groups or more."
        )
    if reference is not None:
        if np.ndim(reference) or reference not in ordered:
            raise InputError(
                f"No row of column {values.name!r} has {reference!r}. Choose reference= among "
                f"{listing(ordered)}."
            )
        order.insert(0, order.pop(ordered.index(reference)))
    places = np.argsort(order)[np.searchsorted(present, codes)]
    return labels.gather(order).alias("group"), places.astype(np.int32)


def _warn_of_late_groups(rows: Sample, members: list[Offsets], labels: pl.Series) -> None:
    """A group's curve is 1 until its first entry, whatever befell the others by then."""
    if rows.entry is None:
        return
    firsts = [rows.entry[each].min() for each in members]
    if (lost := 1 - GroupCurve(rows).survival(last := max(firsts)).value) > _SLIGHT_HEAD_START:
        warn(
            f"The group {labels[firsts.index(last)]!r} first enters at time {last:g}, by when "
            f"{lost:.0%} of the others have had the event. That flatters its survival and its "
            f"restricted mean. Pass given={last:g} to compare from there on."
        )


def _log_hazard_ratios(
    rows: Sample, codes: Indices, strata: Indices | None, labels: pl.Series
) -> Floats:
    """With their errors, and NaN for those that the rows cannot tell."""
    features = [Feature("group", tuple(map(str, labels)))]
    values = [codes]
    if strata is not None:
        features, values = [*features, Feature("", is_stratum=True)], [codes, strata[rows.position]]
    rows = replace(rows, features=tuple(features), values=np.column_stack(values).astype(float))
    with one_blas_thread():
        problem = CoxProblem(rows, terms := Terms.learn(rows, penalized=False))
        fit = LinearCox.fitted(problem.of_any_event, problem.x)
        error = problem.error_of(fit)
        unknown = error.runaway | problem.collinear() | (np.diag(error.covariance) <= 0)
    if unknown.any():
        warn(
            f"The hazard ratio is null for {listing(labels[1:].filter(unknown))}. It needs events "
            "in both that group and the reference, at times when both are at risk in a stratum."
        )
    if gap_from_counts(rows):
        warn(
            "As in R, Efron's rule takes a counted row for a single tied event, which makes these "
            "hazard ratios too weak. Repeat each row as often as it counts."
        )
    found = np.array([fit.beta, np.sqrt(np.diag(error.covariance).clip(0))]) / terms.spread
    return np.where(unknown, np.nan, found)


def _table(labels: pl.Series, estimate: Floats, error: Floats, margin: float) -> pl.DataFrame:
    """From arrays of (groups, measures). Without an error there is no interval."""
    error = np.where(error > 0, error, np.nan)
    values = np.array([estimate, estimate - margin * error, estimate + margin * error])
    values[..., 0] = np.exp(values[..., 0])
    return pl.DataFrame(
        [
            labels.gather(np.arange(len(labels)).repeat(len(_MEASURES))),
            pl.Series("measure", _MEASURES * len(labels)),
            *map(nullable, ("estimate", "conf_low", "conf_high"), values),
            nullable("p_value", two_sided_p_values(estimate.ravel(), error.ravel())),
        ]
    )
