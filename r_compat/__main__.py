"""`python -m r_compat`: run every check on the bundled tables."""

import sys
from argparse import ArgumentParser
from pathlib import Path

import polars as pl

from r_compat.checks.answers import LiveR, Recorder
from r_compat.checks.suite import run_suite
from r_compat.session import RUnavailable, package_version
from survneighbors.cli.output import prepare_console

_PACKAGES = (
    "survival",
    "prodlim",
    "pec",
    "riskRegression",
    "cmprsk",
    "Hmisc",
    "ranger",
    "randomForestSRC",
)


def main(arguments: list[str] | None = None) -> int:
    prepare_console()
    parser = ArgumentParser(prog="python -m r_compat", description="Check survneighbors against R.")
    parser.add_argument(
        "--record", type=Path, metavar="FILE", help="keep R's answers; needs every package"
    )
    record = parser.parse_args(arguments).record
    try:
        for package in _PACKAGES if record else _PACKAGES[:1]:
            package_version(package)
    except RUnavailable as error:
        print(error, file=sys.stderr)
        return 2
    source = Recorder() if record else LiveR()
    checks = run_suite(source)
    _show(checks)
    if "fail" in checks["status"]:
        return 1
    if isinstance(source, Recorder):
        source.write(record)
    return 0


def _show(checks: pl.DataFrame) -> None:
    with pl.Config(
        tbl_rows=-1,
        tbl_cols=-1,
        tbl_width_chars=240,
        fmt_str_lengths=120,
        tbl_hide_column_data_types=True,
        tbl_hide_dataframe_shape=True,
    ):
        print(checks.with_columns(pl.col("reason").fill_null("")))
    passed, failed, skipped = (
        (checks["status"] == each).sum() for each in ("pass", "fail", "skipped")
    )
    print(f"{passed} passed, {failed} failed, {skipped} skipped")


if __name__ == "__main__":
    sys.exit(main())
