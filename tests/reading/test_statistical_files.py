import gzip
import sys
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import polars as pl
import pytest

import survneighbors as sn
from tests.support import DATA, refused, warned

FILES = DATA / "files"
STAGE = pl.Enum(["low", "mid", "high"])
TRIAL = {
    "time": [1.5, 2.25, 3, 4],
    "event": [1, 0, None, 1],
    "stage": ["low", "high", None, "mid"],
    "seen": [date(2020, 1, 31), None, date(1959, 12, 31), date(2021, 6, 1)],
    "code": ["038.9", "NA", None, "Köln"],
}
KINDS = {
    "trial.dta": "Stata",
    "trial.sav": "SPSS",
    "trial.zsav": "SPSS",
    "trial.xpt": "SAS transport",
    "trial.sas7bdat": "SAS",
    "trial.rds": "an R file",
    "ascii.rds": "an R file",
    "trial.RData": "an R file",
}


@pytest.mark.parametrize("name", KINDS)
def test_what_r_wrote(read, name):
    if name == "ascii.rds":
        # Older versions, the only ones for Python 3.10, refuse a missing number in this form.
        pytest.importorskip("rdata", minversion="1.0")
    table = read((FILES / name).read_bytes())
    if "SAS" in KINDS[name]:
        # SAS keeps value labels in another file.
        assert table.to_dict(as_series=False) == TRIAL | {"stage": [1, 3, None, 2]}
    else:
        assert (table.to_dict(as_series=False), table["stage"].dtype) == (TRIAL, STAGE)
    packed = gzip.compress((FILES / name).read_bytes())
    some = read(packed, only=["event", "code"], text=["event"], null_values=["NA"])
    assert some.rows() == [("1", "038.9"), ("0", None), (None, None), ("1", "Köln")]


@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_what_pandas_wrote(tmp_path, version):
    frame = pd.DataFrame(TRIAL).fillna({"code": ""})
    frame["stage"] = pd.Categorical(frame["stage"], STAGE.categories.to_list())
    frame["seen"] = pd.to_datetime(frame["seen"])
    frame.to_stata(tmp_path / "t", convert_dates={"seen": "td"}, write_index=False, version=version)
    table = sn.read_table(tmp_path / "t")
    assert (table.to_dict(as_series=False), table["stage"].dtype) == (TRIAL, STAGE)


def test_value_labels():
    with warned(r"'age'.*999 = unknown.*null_values=.*text=\['age'\]"):
        table = sn.read_table(FILES / "labels.sav")
    assert table.to_dict(as_series=False) == {
        "answer": ["no", "yes", None],
        "age": [50, 999, 61.5],
        "site": ["other (1)", "other (2)", "lung"],
        "sex": ["male", "female", None],
        "span": [timedelta(hours=1), timedelta(hours=30), None],
    }
    for word in ("999", "unknown"):
        ages = sn.read_table(FILES / "labels.sav", null_values=[word])["age"]
        assert ages.to_list() == [50, None, 61.5]
    ages = sn.read_table(FILES / "labels.sav", text=["age"])["age"]
    assert ages.to_list() == ["50", "unknown", "61.5"]
    assert sn.read_table(FILES / "tagged.dta")["answer"].to_list() == ["no", "yes", None]


def test_the_classes_of_r():
    with warned("'nested'.*left out"):
        table = sn.read_table(FILES / "classes.rds")
    berlin = ZoneInfo("Europe/Berlin")
    assert table.to_dict(as_series=False) == {
        "row_name": ["ann", "bob", "cy"],
        "flag": [True, None, False],
        "moment": [
            datetime(2020, 1, 1, 10, tzinfo=berlin),
            None,
            datetime(2020, 7, 1, 11, tzinfo=berlin),
        ],
        "span": [timedelta(weeks=1), None, timedelta(weeks=2.5)],
        "count": [1, 2, 3],
        "town": ["Köln", "", None],
        "group": ["x", None, "y"],
        "answer": ["no", "yes", None],
        "y.time": [5, 6, 7],
        "y.status": [1, 0, 1],
        "scaled": [-1, 0, 1],
    }


def test_several_data_frames():
    with refused("'trial', 'first'.*sheet="):
        sn.read_table(FILES / "two.RData")
    assert sn.read_table(FILES / "two.RData", sheet="trial").to_dict(as_series=False) == TRIAL
    assert sn.read_table(FILES / "two.RData", sheet="first").height == 1


def test_several_sas_data_sets(read):
    content = (FILES / "trial.xpt").read_bytes()
    with refused("several SAS data sets"):
        read(content + content[240:])


@pytest.mark.parametrize("name", KINDS)
def test_a_file_cut_short(read, name):
    content = (FILES / name).read_bytes()
    with refused("again|saveRDS"):
        read(content[: len(content) * 2 // 3])


@pytest.mark.parametrize(("name", "kind"), KINDS.items())
def test_without_the_extra(monkeypatch, name, kind):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    monkeypatch.setitem(sys.modules, "rdata.parser", None)
    with pytest.raises(ImportError, match=rf"{kind}.*pip install.*\[statfiles\]"):
        sn.read_table(FILES / name)


def test_a_file_that_crashes_the_library(read):
    content = bytearray((FILES / "labels.sav").read_bytes())
    content[514], content[662] = 0o377, 0o235
    with refused("SPSS file that cannot be read"):
        read(bytes(content))
