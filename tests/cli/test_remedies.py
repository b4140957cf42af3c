"""A message names flags, and doing as it says ends the trouble."""

import re
import shlex

import polars as pl
import pytest

import survneighbors as sn
from survneighbors.cli.main import main
from survneighbors.cli.messages import in_flags

TABLE = sn.datasets.gbsg2().head(150).select("time", "age", "tsize", "horTh", event="cens")
ROW, EVENT = pl.int_range(pl.len()), pl.col("event")
FIT = "fit t.csv --time time --event event --out t.model --method cox"
# Columns to add, flags that meet the trouble, the remedy as it is worded, and what it leaves open.
CASES = [
    ({"event": EVENT + 1}, "", "--event-value", "2"),
    ({"event": EVENT + 1}, "--event-value 3", "--event-value", "2"),
    ({"event": 0}, "", "--event-value 0", ""),
    ({"CNSR": 1 - EVENT}, "--event CNSR --features age", "--event-value 0", ""),
    (
        {"event": pl.Series(["dead", "Dead", "no"] * 50)},
        "--event-value dead",
        "--event-value dead Dead",
        "",
    ),
    ({"age": pl.when(ROW > 3).then("age")}, "", "--missing impute", ""),
    ({"my id": ROW}, "", "--id 'my id'", ""),
    ({"name": pl.format("p{}", ROW)}, "", "--id name", ""),
    ({"_t": pl.col("time")}, "", "--features", "age"),
    ({"seen": pl.date(2020, 1, 1)}, "", "--features", "age"),
    ({"twice": 2 * pl.col("age")}, "", "--method cox --penalty 1", ""),
    ({"safe": (EVENT == 0) & (ROW < 40)}, "", "--method cox --penalty 1", ""),
    ({"code": pl.format("0{}", ROW % 3)}, "", "--text code", ""),
    ({"c": ROW % 3}, "--cluster c --method knn", "--folds", "3"),
    ({}, "--method knn --k 5 --kernel bell", "gaussian:SIGMA", None),
    ({}, "--method knn --k 0", "--k must be", None),
    ({}, "--method knn --k 999", "--k 999 is more", None),
    ({"who": ROW // 2}, "--id who", "--cluster who", None),
    ({"time": pl.date(2020, 1, 1)}, "", "Subtract the start.", None),
]


@pytest.mark.parametrize(("columns", "flags", "remedy", "rest"), CASES)
def test_a_remedy_works(tmp_path, monkeypatch, capsys, columns, flags, remedy, rest):
    monkeypatch.chdir(tmp_path)
    TABLE.with_columns(**columns).write_csv("t.csv")
    main(shlex.split(f"{FIT} {flags}"))
    message = capsys.readouterr().err
    assert remedy in message
    assert not re.search(r"\w=|\b(sn|pl)\.|\w\(|Python", message)
    if rest is not None:
        assert main(shlex.split(f"{FIT} {flags} {remedy} {rest}")) == 0
        assert capsys.readouterr().err == ""


def test_a_users_own_text_is_not_translated():
    message = "Column 'k=3' isn't \"sn.Cox\". Pass k=[1, 2] or text=['a b', 'c']."
    message += " In Python, use sn.x(). Done."
    assert (
        in_flags(message) == "Column 'k=3' isn't \"sn.Cox\". Pass --k 1 2 or --text 'a b' c. Done."
    )
