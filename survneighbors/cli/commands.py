"""What the commands do. Each function's docstring is its line in the help."""

import sys
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from survneighbors.cli.output import check_csv_name, check_destination, write_csv
from survneighbors.errors import InputError
from survneighbors.methods.base import METHODS, Method
from survneighbors.model import fitting
from survneighbors.model.model import Model, load
from survneighbors.neighborhoods.kernels import Gaussian
from survneighbors.reading.tables import ColumnChoice, read_table
from survneighbors.study.paper import run_study
from survneighbors.study.report import summarize, write_plots
from survneighbors.table.features import is_text
from survneighbors.table.frames import column, unnamed

_READING = ("null_values", "separator", "decimal", "encoding", "header_line", "sheet")
_ROLES = ("time", "event", "entry", "id", "weights", "cluster")
_SETTINGS = (
    "features",
    "missing",
    "robust",
    "folds",
    "criterion",
    "censoring",
    "horizon",
    "seed",
    "threads",
)
_WORDS = {"true": True, "false": False, "none": None}


def fit(options: Namespace) -> None:
    """Fit a model to a table, and save it."""
    check_destination(options.out, options.file, options.validation)
    method, roles = _method(options), {role: getattr(options, role) for role in _ROLES}

    def in_use(names: list[str]) -> list[str]:
        given = [name for name in names if name in roles.values()]
        return [*(options.features or names), options.time, options.event, *given]

    data = _read(options.file, options, in_use, {})
    labels = _labels(data)
    # A declared category draws no warning for looking like numbers or dates.
    data = pl.DataFrame(
        [
            s.cast(pl.Categorical) if s.name in options.text and s.dtype == pl.String else s
            for s in data
        ]
    )
    events = column(data, options.event, "event")
    model = fitting.fit(
        data,
        method,
        event_value=_codes(options.event_value, events),
        causes=_codes(options.causes, events),
        cause=_cause(options, events),
        validation=options.validation and _read(options.validation, options, in_use, labels),
        **roles,
        **{name: getattr(options, name) for name in _SETTINGS},
    )
    replaced = Path(options.out).expanduser().exists()
    model.save(options.out)
    print(f"{model}\n{'Replaced' if replaced else 'Saved as'} {options.out}")


def predict(options: Namespace) -> None:
    """Write the survival curves of a table's rows as CSV, or the incidences of competing causes."""
    model, data = _model_and_table(options, outcomes=False)
    curves = model.incidences if model.columns.causes else model.curves
    write_csv(
        curves(data, _values(options.times), options.level, refits=options.refits), options.out
    )


def score(options: Namespace) -> None:
    """Write a model's concordance and IBS on a table as CSV."""
    model, data = _model_and_table(options, outcomes=True)
    cause = _cause(options, model.training.get_column(model.columns.event))
    scores = model.score(data, options.horizon, censoring=options.censoring, cause=cause)
    write_csv(scores, options.out)


def study(options: Namespace) -> None:
    """Rerun the study of Chen (2019): a table of scores and its box plots."""
    folder = Path(options.out).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    scores = run_study(options.tables, options.repeats)
    write_csv(scores, str(folder / "scores.csv"))
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=120, float_precision=4):
        print(f"Mean test concordance, selected by concordance:\n{summarize(scores)}")
    try:
        write_plots(scores, folder)
    except ImportError as error:
        print(f"No plots were drawn. {error}", file=sys.stderr)
    print(f"Written to {folder}")


def method_parameters() -> list[str]:
    return list(dict.fromkeys(name for method in METHODS.values() for name in method._checks))


def _method(options: Namespace) -> Method:
    kind = next(method for name, method in METHODS.items() if name.lower() == options.method)
    parameters = {}
    for name in method_parameters():
        if given := getattr(options, name):
            if name not in kind._checks:
                raise InputError(
                    f"--method {options.method} takes no --{name.replace('_', '-')}. "
                    "See which methods do in --help."
                )
            parameters[name] = _values(given)
    return kind(**parameters)


def _codes(words: list[str] | None, events: pl.Series) -> list[Any] | None:
    """Values of the event column, as labels or as numbers like its own."""
    return words if not words or is_text(events) else _values(words)


def _cause(options: Namespace, events: pl.Series) -> Any:
    return options.cause if options.cause is None or is_text(events) else _value(options.cause)


def _values(words: list[str]) -> list[Any]:
    """Values may be set apart by spaces or by commas."""
    return [_value(part) for word in words for part in word.split(",") if part]


def _value(word: str) -> Any:
    for number in (int, float):
        with suppress(ValueError):
            return number(word)
    if word.lower().startswith("gaussian"):
        return Gaussian(_value(word.partition(":")[2] or "1"))
    return _WORDS.get(word.lower(), word)


def _read(
    path: str, options: Namespace, only: ColumnChoice | None, labels: dict[str, list[str]]
) -> pl.DataFrame:
    reading = {name: getattr(options, name) for name in _READING}
    return read_table(path, only=only, text=options.text, labels=labels, **reading)


def _labels(table: pl.DataFrame) -> dict[str, list[str]]:
    return {s.name: unnamed(s).drop_nulls().unique().to_list() for s in table if is_text(s)}


def _model_and_table(options: Namespace, *, outcomes: bool) -> tuple[Model, pl.DataFrame]:
    check_destination(options.out, options.file, options.model)
    check_csv_name(options.out)
    model = load(options.model, threads=options.threads)
    roles = model.columns.roles()
    if not outcomes:
        useful = ("id", "entry", "time") if "entry" in roles else ("id",)
        roles = {role: name for role, name in roles.items() if role in useful}
    # What was a label in training is one here, even if these rows' labels look like numbers.
    labels = _labels(model.training)
    if "id" in roles:
        labels.setdefault(roles["id"], [])

    def in_use(names: list[str]) -> list[str]:
        needed = [roles["time"], roles["event"]] if outcomes else []
        return [*model.columns.features, *needed, *(n for n in names if n in roles.values())]

    return model, _read(options.file, options, in_use, labels)
