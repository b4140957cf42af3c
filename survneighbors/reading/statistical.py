"""Reading the files of Stata, SAS and SPSS, through pyreadstat."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import polars as pl

from survneighbors.errors import InputError, warn
from survneighbors.reading.calendars import SAS, SPSS, STATA, Calendar
from survneighbors.reading.compression import check_inflation, check_memory
from survneighbors.reading.libraries import failures_as, import_reader
from survneighbors.reading.options import Options
from survneighbors.reading.readstat_process import isolated_reader
from survneighbors.reading.stored import Variable, labeled_table


class Format(NamedTuple):
    kind: str
    mark: bytes
    """A pattern for the file's first bytes."""
    reader: str
    calendar: Calendar


_TRANSPORT = Format("a SAS transport file", rb"HEADER RECORD\*{7}LIB", "read_xport", SAS)
_FORMATS = (
    # Before Stata 13, a file began with its version, its byte order, a 1 and a 0.
    Format("a Stata file", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00", "read_dta", STATA),
    Format("a SAS file", rb"\x00{12}\xc2\xea\x81\x60", "read_sas7bdat", SAS),
    _TRANSPORT,
    Format("an SPSS file", rb"\$FL[23]@\(#\)", "read_sav", SPSS),
)
_TYPES = {"string": pl.String, "float": pl.Float64, "double": pl.Float64}
_TRANSPORT_RECORD = 80
_BYTES_A_CELL = 32


def statistical_format(content: bytes) -> Format | None:
    return next((each for each in _FORMATS if re.match(each.mark, content)), None)


def read_statistical(content: bytes, stored: int, form: Format, options: Options) -> pl.DataFrame:
    import_reader("pyreadstat", "statfiles", form.kind)
    if form is _TRANSPORT:
        _check_transport(content)
    remedy = "If its text is in another code page, pass encoding=; otherwise write it again."
    with (
        isolated_reader(form.reader, content) as read,
        failures_as(f"It is {form.kind} that cannot be read", remedy),
    ):
        variables = _variables(partial(read, encoding=options.encoding), stored, form)
    return labeled_table(variables, options)


def _variables(read: Callable[..., Any], stored: int, form: Format) -> dict[str, Variable]:
    # The library makes room for as many rows as the file claims to have.
    header = read(metadataonly=True)[1]
    cells = (header.number_rows or 0) * header.number_columns
    check_inflation(cells, stored, "If you trust it, save it without compression.")
    check_memory(cells * _BYTES_A_CELL)
    columns, metadata = read(disable_datetime_conversion=True)
    variables = {}
    for name, cells in columns.items():
        values = _series(cells, metadata.readstat_variable_types[name])
        display = metadata.original_variable_types.get(name)
        if re.match(r"%-?tb", display or ""):
            warn(
                f"Column {name!r} has dates of a business calendar, which the file does not hold, "
                "so it was read as numbers. In Stata, convert it with dofb()."
            )
        values = form.calendar.converted(values, display)
        variables[name] = Variable(values, metadata.variable_value_labels.get(name, {}))
    return variables


def _check_transport(content: bytes) -> None:
    """The format does not count its rows, so the library takes whatever follows for rows."""
    if len(re.findall(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)", content)) > 1:
        raise InputError("It holds several SAS data sets. Export the one you need by itself.")
    if len(content) % _TRANSPORT_RECORD:
        raise InputError("It is a SAS transport file that was cut short. Write or copy it again.")


def _series(cells: list[Any], storage: str) -> pl.Series:
    values = pl.Series(cells, strict=False)
    if values.dtype == pl.Null:
        values = values.cast(_TYPES.get(storage, pl.Int64))
    if values.dtype == pl.String:
        # These programs have no other way to say that text is missing.
        return values.set(values == "", None)
    return values.fill_nan(None) if values.dtype.is_float() else values
