"""Reading a command's model and table, with only the columns that it uses."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

import polars as pl

from survneighbors.cli.output import check_destination
from survneighbors.errors import InputError
from survneighbors.model.model import Model, load, predictor_of
from survneighbors.reading.tables import read_table
from survneighbors.table.dates import follow_up
from survneighbors.table.frames import spellings

_READING = ("null_values", "separator", "decimal", "encoding", "header_line", "sheet")
_DATES = ("start", "end", "until")


def dates_in(options: Namespace) -> dict[str, str]:
    dates = {name: given for name in _DATES if (given := getattr(options, name, None))}
    if dates and len(dates) < len(_DATES):
        raise InputError("Dates take all of --start, --end and --until. Give those that lack.")
    if (reason := getattr(options, "reason", None)) and not dates:
        raise InputError(
            "--reason goes with --start, --end and --until. Without dates, use --event."
        )
    return dates | ({"reason": reason} if reason else {})


def outcome_columns(options: Namespace) -> dict[str, Any]:
    named, dated = {"time": options.time, "event": options.event}, bool(dates_in(options))
    coded = options.event_value or options.causes
    if options.reason and dated and not coded:
        raise InputError("With --reason, list the reasons that are events in --causes.")
    if dated and not any((*named.values(), options.entry, coded and not options.reason)):
        return {role: role for role in named}
    if dated:
        raise InputError(
            "Dates take the place of --time, --event and --entry, so leave those out. For "
            "--causes or --event-value, name the column of the reasons in --reason."
        )
    if None in named.values():
        raise InputError("Give --time and --event, or else the dates --start, --end and --until.")
    return named


def read(
    path: str,
    options: Namespace,
    only: Callable[[list[str]], list[str]],
    labels: dict[str, list[str]],
) -> pl.DataFrame:
    """With dates, the table has `time` and `event` in their place."""
    dates, reading = dates_in(options), {name: getattr(options, name) for name in _READING}

    def in_use(names: list[str]) -> list[str]:
        last = [dates["until"]] if spellings(names, [dates["until"]]) else []
        return [
            *only(names),
            dates["start"],
            dates["end"],
            *last,
            *filter(None, [dates.get("reason")]),
        ]

    table = read_table(
        path, only=in_use if dates else only, text=options.text, labels=labels, **reading
    )
    return follow_up(table, **dates) if dates else table


def model_and_table(
    options: Namespace,
    *,
    outcomes: bool,
    also: Sequence[str] = (),
    perhaps: Sequence[str] = (),
    unused: list[str] | None = None,
) -> tuple[Model, pl.DataFrame]:
    """The columns `also` are read too, and those of `perhaps` that the file has.

    The names of the file's other columns are added to `unused`.
    """
    check_destination(options.out, options.file, options.model)
    model, dated = load(options.model, threads=options.threads), bool(dates_in(options))
    columns, roles = predictor_of(model).columns, model.columns.roles()
    if dated and (columns.causes or columns.event_value) and not options.reason:
        raise InputError("The model has reasons for its events. Name their column in --reason.")
    if dated and (columns.time, columns.event) != ("time", "event"):
        raise InputError(
            f"The model takes its outcomes from {columns.time!r} and {columns.event!r}, not from "
            "dates. Leave out --start, --end and --until, or fit it with them."
        )
    if not outcomes:
        useful: tuple[str, ...] = ("id", "entry", "time") if "entry" in roles else ("id",)
        if getattr(options, "totals", False):
            useful = (*useful, "weights", "time", "event")
        roles = {role: name for role, name in roles.items() if role in useful}
    # What was a label in training is one here, even if these rows' labels look like numbers.
    labels = predictor_of(model).training.labels()
    if "id" in roles:
        labels.setdefault(roles["id"], [])

    def in_use(names: list[str]) -> list[str]:
        needed = [columns.time, columns.event] if outcomes and not dated else []
        found = spellings(names, [*columns.names(), *also, *perhaps])
        present = (name for name in (*roles.values(), *perhaps) if name in found)
        if unused is not None:
            unused.extend(name for name in names if name not in found.values())
        return list(dict.fromkeys([*columns.inputs(), *needed, *also, *present]))

    return model, read(options.file, options, in_use, labels)
