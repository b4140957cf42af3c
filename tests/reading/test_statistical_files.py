import gzip
import subprocess
import sys
import zipfile
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import polars as pl
import pyreadstat
import pytest

import survneighbors as sn
from survneighbors.reading.time_zones import in_zone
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


MOMENT, DAY, SPAN = datetime(2023, 12, 7, 10, 30), date(2023, 12, 7), timedelta(hours=30)
DAYS, SECONDS = (DAY - date(1960, 1, 1)).days, (MOMENT - datetime(1960, 1, 1)).total_seconds()
SPSS_SECONDS = (MOMENT - datetime(1582, 10, 14)).total_seconds()
DISPLAYS = {
    "dta": [
        ("%tdDD/NN/CCYY %dD_m_Y %-td %d", DAYS, DAY),
        ("%tcCCYY-NN-DD_HH:MM %tc", SECONDS * 1000, MOMENT),
        ("%tC", (SECONDS + 27) * 1000, MOMENT),
        ("%tcHH:MM %tchh:MM:SS.sss", 30 * 3.6e6, SPAN),
        ("%tm %tmCCYY-NN", 63 * 12 + 11, date(2023, 12, 1)),
        ("%tq", -1, date(1959, 10, 1)),
        ("%th", 127, date(2023, 7, 1)),
        ("%tw", 63 * 52 + 1, date(2023, 1, 8)),
        ("%ty %9.0g %tg", 2023, 2023),
    ],
    "xport": [
        ("MONYY7. YYMMDD10. DDMMYYP10. WORDDATE. E8601DA. YYQ6.", DAYS, DAY),
        ("E8601DN. DATETIME20. DTMONYY7. DATEAMPM.", SECONDS, MOMENT),
        ("TIME8. HHMM5.", 30 * 3600, SPAN),
        ("BEST12. DAYFMT. YEARGRP.", 5, 5),
    ],
    "sav": [
        ("MOYR8 QYR8 WKYR10 ADATE10 EDATE8", SPSS_SECONDS, DAY),
        ("DATETIME20", SPSS_SECONDS, MOMENT),
        ("DTIME11 TIME8", 30 * 3600, SPAN),
        ("WKDAY9 MONTH9", 5, 5),
    ],
}


@pytest.mark.parametrize("kind", DISPLAYS)
def test_dates_are_known_by_the_family_of_their_format(tmp_path, kind):
    cases = [(each, *rest) for displays, *rest in DISPLAYS[kind] for each in displays.split()]
    frame = pd.DataFrame({f"v{at}": [float(case[1]), None] for at, case in enumerate(cases)})
    frame["row"] = [1.0, 2.0]
    formats = {f"v{at}": case[0] for at, case in enumerate(cases)}
    getattr(pyreadstat, f"write_{kind}")(frame, tmp_path / "file", variable_format=formats)
    first, second = sn.read_table(tmp_path / "file").drop("row").rows()
    assert dict(zip(formats.values(), first, strict=True)) == {case[0]: case[2] for case in cases}
    assert set(second) == {None}


def test_deferred_strings_are_spelled_as_r_does():
    table = sn.read_table(FILES / "deferred.rds")
    assert table["whole"].to_list()[:3] == ["100000", None, "-3"]
    assert table["real"].to_list() == [
        *("1", None, "1e+05", "123456.7", "1e-04", "0.00012", "0.333333333333333"),
        *("NaN", "-Inf", "1e+15", "0.3"),
    ]


def test_times_without_a_zone_are_local(monkeypatch):
    monkeypatch.setenv("TZ", "Europe/Berlin")
    left = sn.read_table(FILES / "no_zone.rds")["left"].dt.replace_time_zone(None)
    assert left.to_list() == [datetime(2023, 7, 1), datetime(2023, 12, 1), None]
    for zone, message in (("UTC", "look like midnights in another"), ("Nowhere", "given in UTC")):
        monkeypatch.setenv("TZ", zone)
        with warned(f"{message}.*tzone"):
            assert sn.read_table(FILES / "no_zone.rds")["left"][0].hour == 22


def test_a_zipped_package_reads_them_too(tmp_path):
    archive = str(tmp_path / "package.zip")
    with zipfile.ZipFile(archive, "w") as packed:
        for path in (DATA.parents[1] / "survneighbors").rglob("*.py"):
            packed.write(path, path.relative_to(DATA.parents[1]))
    script = f"""
import sys; sys.path.insert(0, {archive!r})
import survneighbors as sn
print(".zip" in sn.__file__, sn.read_table({str(FILES / "trial.dta")!r}).shape)
"""
    assert (
        subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "True (4, 5)"
    )


def test_without_a_second_interpreter(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with refused("second process, which .* could not start"):
        sn.read_table(FILES / "trial.dta")
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    assert sn.read_table(FILES / "trial.dta").to_dict(as_series=False) == TRIAL


def test_appointments_without_a_zone_draw_no_warning(monkeypatch):
    monkeypatch.setenv("TZ", "UTC")
    moments = pl.Series(
        [datetime(2023, 7, 1, 9), datetime(2023, 7, 2, 14, 30)]
    ).dt.replace_time_zone("UTC")
    assert in_zone("seen", moments, None).warning is None


def test_columns_that_are_not_asked_for_draw_no_warning():
    assert sn.read_table(FILES / "classes.rds", only=["count"]).columns == ["count"]
