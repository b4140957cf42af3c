"""Signs that a table will mislead a fit. Each is a warning, since the table may be as meant."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from survneighbors.errors import counted, listing
from survneighbors.runtime.arrays import Floats, distinct_rows
from survneighbors.table.causes import censoring_warning
from survneighbors.table.clusters import cluster_warning
from survneighbors.table.columns import Columns
from survneighbors.table.counts import looks_sampled
from survneighbors.table.features import is_text
from survneighbors.table.frames import floats, gather, unnamed
from survneighbors.table.leakage import FEWEST_ROWS, leaks
from survneighbors.table.outcomes import event_flags
from survneighbors.table.sample import CENSORED, Sample

_PROBED_ROWS = 1000
_ROW_LABEL = re.compile(r"id|row_name|unnamed: \d+|", re.IGNORECASE)
_CENSORING_FLAG = re.compile(
    r"(^|[^a-z])(cnsr|(is|right)?censor(ed|ing)?|(is|still)?alive|survived)([^a-z]|$)"
)
_NEGATION = re.compile(r"(^|[^a-z])(not?|non|un)([^a-z]|$)")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = (
    r"(?i)^\s*(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}"
    rf"|\d\d?[-. ]*{_MONTH}[-., ]*\d{{2,4}}|{_MONTH}\.? \d\d?,? \d{{4}})([T :].*)?$"
)
_AMOUNT = r"^\s*[<>]?=?\s*\p{Sc}?[-+−]?(0|[1-9][\d, ]*)?([.,]\d+)?([eE][-+]?\d+)?\s?[%\p{Sc}]?\s*$"


def table_warnings(
    frame: pl.DataFrame, columns: Columns, sample: Sample, *, named: bool
) -> Iterator[str]:
    """With `named`, the user listed the features one by one, and so meant each."""
    yield from (left_out := list(_events_left_out(frame, columns, sample)))
    if sample.event.any() or not left_out:
        yield from _about_events(frame.get_column(columns.event), columns, sample)
    for feature in sample.features:
        labels = feature.levels[: feature.blank_code]
        if feature.is_stratum and all(is_text(frame.get_column(name)) for name in columns.strata):
            yield from spelling_warnings(feature.name, labels)
        elif labels and not feature.is_stratum:
            yield from _about_labels(frame.get_column(feature.name), labels)
    if not sample.frequencies and np.ptp(sample.weight):
        yield from _about_weights(sample, columns.weights)
    if not named:
        probed = sample.take(np.arange(0, len(sample), len(sample) // _PROBED_ROWS + 1))
        yield from _row_counters(sample, probed)
        firsts = sample.first_rows[:: sample.subjects // _PROBED_ROWS + 1]
        yield from leaks(probed, sample.take(firsts), columns)
    if columns.cluster is None:
        yield from _repeated_rows(sample)
        return
    clusters = gather(frame.get_column(columns.cluster), sample.position)
    yield from filter(None, [cluster_warning(clusters, sample.subject, sample.cluster)])
    if is_text(clusters):
        yield from spelling_warnings(columns.cluster, _labels(clusters))


def _events_left_out(frame: pl.DataFrame, columns: Columns, sample: Sample) -> Iterator[str]:
    """For each kind of event that the table has, but no row that counts."""
    marks = [(cause,) for cause in columns.causes] if columns.causes else [columns.event_value]
    for values, counting in zip(marks, sample.cause_events, strict=True):
        if (
            counting.any()
            or not (events := event_flags(frame.get_column(columns.event), values)).any()
        ):
            continue
        what = f"event of cause {values[0]!r}" if columns.causes and values else "event"
        if columns.weights and not floats(frame.get_column(columns.weights))[events].any():
            why, remedy = f"a weight of 0 in column {columns.weights!r}", "Correct the weights."
        else:
            why, remedy = "a missing feature", 'Fit with missing="learn" to keep those rows.'
        yield f"Every {what} that could count has {why}, so its risk is 0 for everyone. {remedy}"


def _about_events(series: pl.Series, columns: Columns, sample: Sample) -> Iterator[str]:
    if not sample.event.any():
        yield (
            f"Column {series.name!r} marks no event, so every curve is 1. If its 0 marks the "
            "event, pass event_value=0; otherwise name another column as event=."
        )
    elif columns.causes is not None:
        yield from filter(None, [censoring_warning(series, columns.causes)])
    elif columns.event_value is None:
        name = re.sub("([a-z])([A-Z])", r"\1 \2", series.name).lower()
        by_name = _CENSORING_FLAG.search(name) and not _NEGATION.search(name)
        if by_name or _study_ends_in_events(sample):
            why = "by its name" if by_name else "since it is 1 for all who reach the last time"
            yield (
                f"Column {series.name!r} is read as 1 for the event, but {why} it may mark "
                "censoring. If it does, pass event_value=0; if not, confirm with event_value=1."
            )
    elif is_text(series) and all(isinstance(value, str) for value in columns.event_value):
        marks = set(map(_plain_spelling, columns.event_value))
        alike = (label for label in _labels(series) if _plain_spelling(label) in marks)
        if missed := [label for label in alike if label not in columns.event_value]:
            yield (
                f"Column {series.name!r} also has {listing(missed)}, which counts as censored. "
                f"If it is the event too, pass event_value={[*columns.event_value, *missed]}."
            )


def _study_ends_in_events(sample: Sample) -> bool:
    """Where a study ends on one day, it is the censored rows that pile up there."""
    last = sample.event[sample.time == sample.time.max()]
    if len(last) < 10 or not last.all() or sample.event.all():
        return False
    return bool(len(last) >= 3 * np.median(np.bincount(sample.stop)[np.unique(sample.stop)]))


def _labels(series: pl.Series) -> list[str]:
    return sorted(unnamed(series).drop_nulls().unique().cast(pl.String))


def _about_labels(series: pl.Series, levels: tuple[str, ...]) -> Iterator[str]:
    yield from spelling_warnings(series.name, levels)
    if series.dtype != pl.String or len(levels) < 3:
        return
    labels = pl.Series(levels)
    amounts = labels.str.contains(_AMOUNT) & labels.str.contains(r"\d")
    if labels.str.contains(_DATE).sum() > 0.7 * len(levels):
        kind, remedy = "dates", "If it is known at the start, turn it into a number; else drop it."
    elif amounts.sum() > max(8, 0.7 * len(levels)):
        odd = labels.filter(~amounts)
        kind = f"numbers, beside {listing(odd, 3)}," if len(odd) else "numbers"
        remedy = "Turn it into numbers, with missing values for the other cells."
    else:
        return
    yield (
        f"Feature {series.name!r} holds {kind} as text, so it is a category of "
        f"{counted(len(levels), 'label')}. {remedy} In Python, a Categorical type confirms labels."
    )


def _plain_spelling(label: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", label) if not "\u0300" <= c <= "\u036f")
    return " ".join("".join(letters).replace("_", " ").casefold().split())


def spelling_warnings(name: str, labels: Iterable[str]) -> Iterator[str]:
    spellings: dict[str, list[str]] = {}
    for label in labels:
        spellings.setdefault(_plain_spelling(label), []).append(label)
    # The genotypes AA, Aa and aa differ by case on purpose.
    alike = [each for key, each in spellings.items() if len(each) > 1 and key != key[:1] * 2]
    if alike:
        yield (
            f"Column {name!r} has {listing(alike[0])}, which count as different labels. "
            "If they are one, spell them alike; if not, rename one."
        )


def _row_counters(sample: Sample, probed: Sample) -> Iterator[str]:
    whole = (probed.values == np.round(probed.values)).all(axis=0) & (len(sample) >= FEWEST_ROWS)
    for position, feature in enumerate(sample.features):
        counts = whole[position] and not feature.levels and _counts_rows(sample.values[:, position])
        if counts or (_ROW_LABEL.fullmatch(feature.name) and not feature.is_stratum):
            yield (
                f"Column {feature.name!r} is used as a feature, but looks like a label or a row "
                f"counter. Pass id={feature.name!r}, or list the features with features=."
            )


def _counts_rows(values: Floats) -> bool:
    """Whole numbers that rise down the table, or lie too close not to repeat by chance."""
    if len(np.unique(values[:_PROBED_ROWS])) < len(values[:_PROBED_ROWS]):
        return False
    dense = len(values) * (len(values) - 1) > 18 * np.ptp(values)
    return bool((np.diff(values) > 0).all() or (dense and len(np.unique(values)) == len(values)))


def _about_weights(sample: Sample, name: str | None) -> Iterator[str]:
    """For weights that the fit takes as sampling weights."""
    if sample.counted and looks_sampled(sample):
        yield (
            f"The whole numbers in column {name!r} look like sampling weights, and the fit takes "
            f"them as such. But standard errors count them as {sample.weight.sum():,.0f} subjects, "
            "as in R. Pass robust=True for sampling weights, or repeat rows that are counts."
        )
    elif (
        pairs := _repeats(sample.take(sample.ending <= CENSORED))
    ).expected >= FEWEST_ROWS and not pairs.found:
        yield (
            "Each combination of features and outcome has just one row, as in a table of counts, "
            f"but the weights {name!r} are taken as one subject's each. Folds and errors are then "
            "wrong. Give each subject its own row, or pass whole counts without robust= or "
            "cluster=."
        )


class _Repeats(NamedTuple):
    """Pairs of rows that are alike in features and outcome."""

    found: float = 0
    expected: float = 0
    """If features and outcomes tied independently."""
    alike_in_features: float = 0
    share: float = 0
    """Of the rows, those that repeat another."""


def _repeats(sample: Sample) -> _Repeats:
    # Copies share their time, so all rows of some of the times hold a fair share of them.
    stride = len(sample) // (5 * _PROBED_ROWS) + 1
    rows = sample.take(sample.stop % stride == 0)
    outcome = np.column_stack([rows.stop, rows.event, rows.cause]).astype(np.float64)
    if len(rows) < FEWEST_ROWS or not _alike_pairs(outcome):
        return _Repeats()
    features = distinct_rows(rows.values)[1].astype(np.float64)[:, None]
    both = np.hstack([features, outcome])
    expected = _alike_pairs(features) * _alike_pairs(outcome) / (len(rows) * (len(rows) - 1) / 2)
    share = 1 - len(distinct_rows(both)[0]) / len(rows)
    return _Repeats(_alike_pairs(both), expected, _alike_pairs(features), share)


def _repeated_rows(sample: Sample) -> Iterator[str]:
    found, expected, alike_in_features, share = _repeats(sample)
    if share >= 0.05 and found > max(8 * expected, alike_in_features / 4) + 4:
        yield (
            f"About {share:.0%} of the rows repeat another, times included, which flatters every "
            "score, and misleads the tuning. Drop the copies, or name what they belong to with "
            "cluster=."
        )


def _alike_pairs(values: Floats) -> float:
    counts = np.bincount(distinct_rows(values)[1])
    return float((counts * (counts - 1)).sum() / 2)
