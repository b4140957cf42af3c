"""Which column plays which part, and reading a frame by that plan."""

from collections import Counter
from dataclasses import dataclass, fields, replace
from typing import Any

import polars as pl

from survneighbors.errors import InputError, listing, one_of, warn
from survneighbors.runtime.arrays import Flags
from survneighbors.table import outcomes
from survneighbors.table.features import Feature, describe, encode, is_text
from survneighbors.table.frames import UNNAMED_INDEX, column, index_names
from survneighbors.table.missing import MISSING_RULES
from survneighbors.table.sample import Sample
from survneighbors.table.strata import stratum_name, with_stratum

_FEWEST_ROWS_TO_SPOT_LABELS = 5


@dataclass(frozen=True)
class ColumnArguments:
    """The column arguments of `fit`, resolved."""

    time: str
    event: str
    features: tuple[str, ...] = ()
    event_value: tuple[Any, ...] | None = None
    entry: str | None = None
    id: str | None = None
    weights: str | None = None
    missing: str = "error"
    cluster: str | None = None
    robust: bool = False
    causes: tuple[Any, ...] | None = None

    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.roles().values(), *self.inputs()]))

    def inputs(self) -> tuple[str, ...]:
        """The columns that a prediction needs."""
        return self.features

    def roles(self) -> dict[str, str]:
        """The columns that are no features, by the argument that named them."""
        roles = ("id", "entry", "time", "event", "weights", "cluster")
        return {role: name for role in roles if (name := getattr(self, role)) is not None}


@dataclass(frozen=True)
class Columns(ColumnArguments):
    """With the method's strata, which are no argument of `fit`."""

    strata: tuple[str, ...] = ()

    def arguments(self) -> ColumnArguments:
        return ColumnArguments(*(getattr(self, each.name) for each in fields(ColumnArguments)))

    def inputs(self) -> tuple[str, ...]:
        return self.features + self.strata

    def explained(self) -> tuple[str, ...]:
        """What a prediction is attributed to: the features, and the stratum as one more."""
        return (*self.features, stratum_name(self.strata)) if self.strata else self.features


def resolve(frame: pl.DataFrame, columns: Columns, features: Any) -> Columns:
    """Check the plan against the training table, and fill in its features."""
    one_of("missing", columns.missing, MISSING_RULES)
    if frame.is_empty():
        raise InputError("The table has no rows. Fit on a table with at least one.")
    named = [column(frame, name, role).name for role, name in columns.roles().items()]
    one_of("robust", columns.robust, (False, True))
    if len(set(named)) < len(named) - (
        columns.cluster is not None and columns.cluster == columns.id
    ):
        raise InputError(
            f"One column is named for two parts: {columns.roles()}. Give each its own."
        )
    outcomes.require_event_values(frame.get_column(columns.event), columns.event_value)
    outcomes.require_event_values(frame.get_column(columns.event), columns.causes, "causes")
    strata = [column(frame, name, "strata").name for name in columns.strata]
    if outcome := {columns.time, columns.event}.intersection(strata):
        raise InputError(f"{listing(sorted(outcome))} is the outcome, so take it out of strata=.")
    names = _feature_names(frame, features, named, strata)
    if not names:
        raise InputError(
            "There are no features. Name some with features=. "
            "In Python, sn.kaplan_meier gives the overall curve without any."
        )
    return replace(columns, features=tuple(names))


def _feature_names(
    frame: pl.DataFrame, features: Any, roles: list[str], strata: list[str]
) -> list[str]:
    named = [*roles, *strata]
    if features is None:
        names = _unnamed_columns(frame.columns, [*named, *index_names(frame)])
        for name in names:
            _check_not_a_label(frame.get_column(name))
        return names
    if isinstance(features, pl.Expr):
        if not features.meta.is_column_selection():
            raise InputError("features takes names or a selector. Compute in with_columns first.")
        return _unnamed_columns(frame.clear().select(features).columns, named)
    given = [features] if isinstance(features, str) else features
    names = [column(frame, name, "feature").name for name in given]
    if both := [name for name in strata if name in names]:
        raise InputError(
            f"{listing(both)} is both a stratum and a feature. A stratum has its own baseline, "
            "which leaves no effect to estimate. Take it out of features=, or out of strata=."
        )
    counts = Counter(names)
    if clashes := [name for name in names if name in named or counts[name] > 1]:
        raise InputError(
            f"{listing(dict.fromkeys(clashes))} is named twice, among the features or as an "
            "outcome, id or weight too. Take it out of features=."
        )
    return names


def _unnamed_columns(names: list[str], named: list[str]) -> list[str]:
    return [name for name in names if name not in named and not UNNAMED_INDEX.fullmatch(name)]


def _check_not_a_label(series: pl.Series) -> None:
    remedy = f"Pass id={series.name!r}, drop the column, or list the features with features=."
    if is_text(series) and series.n_unique() == len(series) >= _FEWEST_ROWS_TO_SPOT_LABELS:
        raise InputError(
            f"Column {series.name!r} has different text in every row, so it labels the rows and "
            f"cannot say which are alike. {remedy}"
        )


def describe_features(frame: pl.DataFrame, columns: Columns) -> tuple[Feature, ...]:
    return tuple(
        describe(series)._replace(is_stratum=at == len(columns.features))
        for at, series in enumerate(feature_columns(frame, columns))
    )


def feature_columns(frame: pl.DataFrame, columns: Columns) -> list[pl.Series]:
    """One for each name of `columns.explained()`."""
    features = [column(frame, name, "feature") for name in columns.features]
    return with_stratum(features, [column(frame, name, "strata") for name in columns.strata])


def read_sample(
    frame: pl.DataFrame, columns: Columns, features: tuple[Feature, ...], *, durations: bool = True
) -> Sample:
    """Every row of the frame, checked. Missing features stay NaN."""
    named = {role: column(frame, name, role) for role, name in columns.roles().items()}
    sample = outcomes.read_outcomes(
        named, columns.event_value, columns.robust, causes=columns.causes, durations=durations
    )
    values = encode(features, feature_columns(frame, columns))
    return replace(sample, features=features, values=values)


def usable_rows(sample: Sample, incomplete: Flags) -> Sample:
    usable = sample.take(~incomplete & (sample.weight > 0))
    if not len(usable):
        raise InputError(
            "No row is usable: the table is empty, or each row has a weight of 0 or a missing "
            'feature. Pass other rows, or fit with missing="learn".'
        )
    return usable


def for_scoring(frame: pl.DataFrame, columns: Columns) -> Columns:
    """Without the parts that a validation or test table may lack."""
    names = set(frame.columns)
    if columns.id not in names and columns.entry is None:
        columns = replace(columns, id=None)
    if columns.cluster not in names:
        columns = replace(columns, cluster=None)
    if columns.weights is not None and columns.weights not in names:
        warn(f"The table has no weights column {columns.weights!r}, so its rows count equally.")
        columns = replace(columns, weights=None)
    return columns
