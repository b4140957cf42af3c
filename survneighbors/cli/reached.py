"""How far each subject has come: from --given, or from the dates --start and --until."""

from argparse import Namespace
from typing import Any, NamedTuple

import polars as pl

from survneighbors.cli.inputs import model_and_table
from survneighbors.cli.values import parsed_value
from survneighbors.errors import InputError, counted, listing, warn
from survneighbors.model.model import Model, predictor_of
from survneighbors.table.dates import follow_up
from survneighbors.table.frames import spellings

_GIVEN = "\0given"


class Subjects(NamedTuple):
    model: Model
    table: pl.DataFrame
    given: Any
    rows: pl.Series | None = None
    """Each one's position in the file, where some may have been left out."""

    def numbered(self, result: pl.DataFrame) -> pl.DataFrame:
        if self.rows is None or self.model.columns.id in self.table.columns:
            return result
        return result.with_columns(row=self.rows.gather(result["row"]))


def given_in(options: Namespace) -> tuple[Any, list[str]]:
    """A time or a column's name; and the column to be read for it."""
    given = options.given and parsed_value(options.given)
    return given, [given] if isinstance(given, str) else []


def subjects_at_risk(options: Namespace, *also: str) -> Subjects:
    given, columns = given_in(options)
    undated = Namespace(**vars(options) | dict.fromkeys(("start", "end", "until")))
    if not (options.start or options.end or options.until):
        return Subjects(*model_and_table(undated, outcomes=False, also=[*also, *columns]), given)
    if given is not None or not (options.start and options.until):
        raise InputError(
            "--start and --until together take the place of --given. Give both of them, or that."
        )
    dates = list(filter(None, (options.start, options.end)))
    unused: list[str] = []
    model, table = model_and_table(
        undated, outcomes=False, also=[*also, *dates], perhaps=[options.until], unused=unused
    )
    if unused and not options.end:
        warn(
            "Every row counts as still at risk. If one of the columns "
            f"{listing(dict.fromkeys(unused))} has the dates of events, name it in --end."
        )
    _warn_of_unit(model)
    names = spellings(table.columns, [*dates, options.until])
    dated = pl.DataFrame({name: table.get_column(own) for name, own in names.items()})
    dated = dated.with_columns(
        pl.int_range(pl.len()).alias("\0row"), pl.lit(None, pl.Date).alias("\0end")
    )
    times = follow_up(dated, start=options.start, end=options.end or "\0end", until=options.until)
    if ended := int(times["event"].sum()):
        warn(f"Left out {counted(ended, 'row')} whose event in {options.end!r} has already come.")
    times = times.filter(~pl.col("event"))
    at_risk = table[times["\0row"]].with_columns(times["time"].alias(_GIVEN))
    return Subjects(model, at_risk, _GIVEN, times["\0row"])


def _warn_of_unit(model: Model) -> None:
    columns = model.columns
    in_days = predictor_of(model).training.durations
    if not in_days and (columns.time, columns.event, columns.entry) != ("time", "event", None):
        warn(
            f"Dates give a time in days since --start, and the model's times come from "
            f"{columns.time!r}. If those count otherwise, use --given with a column in their unit."
        )
