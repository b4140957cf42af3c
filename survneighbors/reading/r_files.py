"""Finding a data frame in an .rds or .RData file, which rdata parses. No R code is run."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import polars as pl

from survneighbors.errors import InputError, listing
from survneighbors.reading.compression import check_inflation, check_memory
from survneighbors.reading.libraries import failures_as, import_reader
from survneighbors.reading.options import Options
from survneighbors.reading.r_objects import RValue, frame_variables
from survneighbors.reading.r_strings import deferred_strings
from survneighbors.reading.stored import labeled_table

_MARK = re.compile(
    rb"(RD[XAB][23]\r?\n)?(X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n)"
)
_STRING_HEADER = b"\x00\x04\x00\x09"
_BYTES_A_STRING = 300


def is_r_file(content: bytes) -> bool:
    return bool(_MARK.match(content))


def read_r_file(content: bytes, stored: int, options: Options) -> pl.DataFrame:
    parser = import_reader("rdata.parser", "statfiles", "an R file (.rds or .RData)")
    check_memory(len(content) + content.count(_STRING_HEADER) * _BYTES_A_STRING)
    remedy = "Save the data frame by itself with saveRDS."
    with failures_as("It is an R file that cannot be read", remedy):
        with warnings.catch_warnings():
            # They are about the file's name, and about objects other than data frames.
            warnings.filterwarnings("ignore", module="rdata")
            parsed = parser.parse_data(
                content,
                altrep_constructor_dict=_bounded(parser.DEFAULT_ALTREP_MAP, stored)
                | {b"deferred_string": partial(deferred_strings, parser)},
                extension=".rda" if content.startswith(b"RD") else ".rds",
            )
        root = RValue(parsed.object, options.encoding or parsed.extra.encoding or "utf-8")
        variables = frame_variables(
            _choose_frame(root, options.sheet), options.only is None or callable(options.only)
        )
    return labeled_table(variables, options)


def _bounded(constructors: dict[bytes, Any], stored: int) -> dict[bytes, Any]:
    """R stores a sequence such as 1:2e9 by its length, which is no measure of its size."""
    size = 0.0

    def bounded(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def checked(state: Any) -> Any:
            nonlocal size
            size += 4 * abs(state.value[0])
            check_inflation(size, stored, "If you trust it, save it in R with version = 2.")
            return expand(state)

        return checked

    return {
        name: bounded(expand) if name.startswith(b"compact_") else expand
        for name, expand in constructors.items()
    }


def _choose_frame(root: RValue, sheet: str | None) -> RValue:
    if "data.frame" in root.classes():
        return root
    frames = {name: each for name, each in root.members() if "data.frame" in each.classes()}
    if not frames:
        raise InputError("It holds no data frame. In R, make one with as.data.frame and save that.")
    if sheet is None and len(frames) == 1:
        return frames.popitem()[1]
    if sheet not in frames:
        raise InputError(f"Its data frames are: {listing(frames)}. Choose one with sheet=.")
    return frames[sheet]
