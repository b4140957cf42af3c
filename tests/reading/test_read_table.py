import bz2
import csv
import gzip
import io
import lzma
import unicodedata
import zipfile

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

import survneighbors as sn
from tests.support import close, refused, warned

CLEAN = "time,event,größe,kind\n1.5,1,170,a b\n2.25,0,,None\n3,1,165,c\n"
EXPECTED = pl.DataFrame(
    {
        "time": [1.5, 2.25, 3],
        "event": [1, 0, 1],
        "größe": [170, None, 165],
        "kind": ["a b", "None", "c"],
    }
)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
LINES = CLEAN.splitlines()
SAME = {
    "clean": CLEAN,
    "NA": CLEAN.replace(",,", ",NA,"),
    "spreadsheet error": CLEAN.replace(",,", ",#DIV/0!,"),
    "SAS missing": CLEAN.replace(",,", ",.,"),
    "R write.csv": "\n".join(f'"{n or ""}",{line}' for n, line in enumerate(LINES)),
    "R write.table": '"time" "event" "größe" "kind"\n"1" 1.5 1 170 "a b"\n'
    '"2" 2.25 0 NA "None"\n"3" 3 1 165 "c"\n',
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "decimal commas": SEMICOLONS,
    "declared separator": "sep=;\r\n" + SEMICOLONS,
    "spaces": CLEAN.replace(",", " , ").replace("\n", "\u00a0\n"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "title": "Trial of 2020\n\n" + CLEAN,
    "padded title": "Trial;;;\n;;;\n" + SEMICOLONS,
    "title with commas": "Trial, final, checked\n" + CLEAN,
    "accents apart": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "cBioPortal": (
        "#Time,Status,Height,Kind\n#Months,Dead,In cm,Kind\n#NUMBER,NUMBER,NUMBER,STRING\n"
        "#1,1,1,1\n" + CLEAN
    ).replace(",", "\t"),
    "a comment as wide as the table": "# one, two, three, four\n" + CLEAN,
    "many comments": "# exported, checked\n" * 300 + SEMICOLONS,
    "a comment with an open quote": '# sizes,"in inches\n' + CLEAN,
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME.keys())
def test_reads_like_the_clean_file(read, content):
    table = read(content)
    assert table.equals(EXPECTED)
    assert table.schema == EXPECTED.schema


def test_windows_1252_is_read_and_said(read):
    with warned("Windows-1252"):
        assert read(CLEAN.encode("cp1252")).equals(EXPECTED)
    assert read("a,b\nłódź,1\n".encode("cp1250"), encoding="cp1250").row(0) == ("łódź", 1)


def test_only_some_columns(read):
    assert read(CLEAN, only=["kind", "time"]).equals(EXPECTED.select("time", "kind"))
    assert read(CLEAN, only=lambda names: names[1:]).equals(EXPECTED.drop("time"))
    with refused("'tim'. Did you mean 'time'"):
        read(CLEAN, only=["tim"])


@pytest.mark.parametrize("big", ["9300000000000000001", "-9300000000000000001", "1" * 25])
def test_whole_numbers_too_long_to_hold_are_labels(read, big):
    with warned("too many digits"):
        assert read(f"id,b\n{big},1\n{big[:-1]}2,2\n7,3\n")["id"].to_list() == [
            big,
            f"{big[:-1]}2",
            "7",
        ]
    assert read("id,b\n9200000000000000001,1\n")["id"].item() == 9200000000000000001


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def test_a_zip_archive(read):
    by_a_mac = {"study/": "", "study/trial.csv": CLEAN, "__MACOSX/study/._trial.csv": "\0"}
    assert read(zipped(by_a_mac)).equals(EXPECTED)
    with refused("one file, which is not 'other.csv'"):
        read(zipped(by_a_mac), sheet="other.csv")
    EXPECTED.write_excel(book := io.BytesIO(), worksheet="rows")
    assert read(zipped({"trial.xlsx": book.getvalue()}), sheet="rows").equals(EXPECTED)
    several = zipped({"README": "About", "trial.csv.gz": gzip.compress(CLEAN.encode())})
    with refused("'README', 'trial.csv.gz'.*sheet="):
        read(several)
    assert read(several, sheet="trial.csv.gz").equals(EXPECTED)
    with refused("inflate"):
        read(zipped({"zeros.csv": bytes(110_000_000)}))


@pytest.mark.parametrize("hide", ["hide", "very_hidden"])
def test_a_hidden_sheet_is_passed_over(read, hide):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        book.add_worksheet("rows").write_column(0, 0, ["time", 3])
        (lists := book.add_worksheet("lists")).write_column(0, 0, ["stage", "low"])
        getattr(lists, hide)()
    assert read(file.getvalue()).rows() == [(3,)]
    assert read(file.getvalue(), sheet="lists").rows() == [("low",)]
    with refused("'rows', 'lists'"):
        read(file.getvalue(), sheet="other")


def test_a_label_is_one_however_its_accents_are_spelled(read):
    assert read("a,b\n1,K\u00f6ln\n2,Ko\u0308ln\n")["b"].n_unique() == 1


def test_a_decimal_first_met_late(read):
    assert read("a,b\n" + "1,2\n" * 60_000 + "1,2.5\n")["b"][-1] == 2.5


def test_types(read):
    table = read(',flag,day,big\nann,TRUE,2020-01-31,"1,234.5"\nbob,false,,−2e3\n')
    assert table.schema == {
        "row_name": pl.String,
        "flag": pl.Boolean,
        "day": pl.Date,
        "big": pl.Float64,
    }
    assert table["big"].to_list() == [1234.5, -2000]
    with warned("leading zeros"):
        assert read("id,b\n007,1\n12,2\n")["id"].to_list() == ["007", "12"]


@pytest.mark.parametrize(
    ("content", "message", "remedy", "value"),
    [
        ("a,b\n1,2\n1,lost\n1,3\n", r"'lost' \(column 'b', line 3\)", {"null_values": ["lost"]}, 2),
        ("a,b\n1,2\n1,lost\n1,3\n", "text=", {"text": ["b"]}, "2"),
        ("a;b\n1;1,234\n", "may group thousands", {"decimal": ","}, 1.234),
        ("a;b\n1;1.234\n", "may group thousands", {"decimal": ","}, 1234),
        ("1,2\n3,4\n", "Add a header", {"header_line": 1}, 4),
    ],
)
def test_what_is_ambiguous_is_refused_until_settled(read, content, message, remedy, value):
    with refused(message):
        read(content)
    assert read(content, **remedy).item(0, 1) == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a;b\n1,5;2.5\n", "mixes decimal marks"),
        ("a,b\n1,2\n1,2,3\n1,2\n", "Line 3 has 3 cells"),
        ("a,b,c\n1,2,3\n1,2\n1,2,3\n", "Line 3 has 2 cells"),
        ('a,b\n1,"x\n2,y\n3,z\n4,w\n', "quote"),
        ('a,b\n1,x\n2,"y\n3,z\n', "quote"),
        ("a,a\n1,2\n", "twice"),
        ("a,,c\n1,2,3\n", "no name"),
        ("a,b\nKöln,1\n".encode() + b"x\xe9,2\n", "Line 3 is not UTF-8"),
        (b"PAR1\0\0\0", "damaged"),
        (b"PK\x03\x04\0\0", "not a readable workbook"),
        (bytes(range(256)), "encoding=|not a text"),
    ],
)
def test_broken_files_are_refused(read, content, message):
    with refused(message):
        read(content)


@pytest.mark.parametrize("write", ["write_parquet", "write_ipc", "write_ipc_stream", "write_excel"])
def test_other_formats(tmp_path, write):
    table = EXPECTED.with_columns(pl.col("time") / 7e5)
    getattr(table, write)(tmp_path / "table.xlsx")
    close(sn.read_table(tmp_path / "table.xlsx").drop("kind"), table.drop("kind"), 1e-15)


def test_a_workbook_with_a_title_a_stray_word_and_two_sheets(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        for name, last in (("good", "NA"), ("bad", "lost")):
            sheet = book.add_worksheet(name)
            for at, row in enumerate([["Trial"], [], ["a", "b"], [1, 2.5], [2, 3], [3, last]]):
                sheet.write_row(at, 0, row)
    with refused("'good', 'bad'.*sheet="):
        sn.read_table(tmp_path / "book.xlsx")
    with refused("'lost'.*line 6"):
        sn.read_table(tmp_path / "book.xlsx", sheet="bad")
    assert sn.read_table(tmp_path / "book.xlsx", sheet="good").rows() == [
        (1, 2.5),
        (2, 3),
        (3, None),
    ]


@pytest.mark.parametrize(
    ("content", "columns", "height"),
    [
        ("#id,time\n1,2\n3,4\n", ["#id", "time"], 2),
        ("# a note\n#id,time\n1,2\n3,4\n", ["#id", "time"], 2),
        ("# made, checked\n#id,time\n1,2\n3,4\n", ["#id", "time"], 2),
        ("#id,time\na,NA\nb,4\nc,5\n", ["#id", "time"], 3),
        ("#,time\n#1,2\nb,4\nc,5\n", ["#", "time"], 3),
        ("#id,kind\nann,x\nbob,y\n", ["#id", "kind"], 2),
        ("#Id,Kind\n#STRING,STRING\nid,kind\nann,x\n", ["id", "kind"], 1),
    ],
)
def test_a_header_or_a_row_may_begin_like_a_comment(read, content, columns, height):
    table = read(content)
    assert (table.columns, table.height) == (columns, height)


def test_a_label_that_looks_missing(read):
    content = "region,x\nNA,1\nEU,NA\n,3\nNULL,4\n"

    def regions(**options):
        return read(content, **options)["region"].to_list()

    assert regions() == [None, "EU", None, None]
    assert regions(text=["region"]) == ["NA", "EU", None, "NULL"]
    assert regions(text=["region"], null_values=["NA"]) == [None, "EU", None, "NULL"]
    assert regions(labels={"region": ["EU"]}) == [None, "EU", None, None]
    assert regions(labels={"region": ["EU", "NA"]}) == ["NA", "EU", None, None]
    assert read(content, labels={"x": ["1"]})["x"].to_list() == ["1", None, "3", "4"]


@pytest.mark.parametrize("separator", " \t,;")
@pytest.mark.parametrize("quote", ['\\"', '""'])
@pytest.mark.parametrize("label", ['5" nail', '5"', '"a", "b"', 'C:\\new "x"', '"'])
def test_quotes_escaped_or_doubled(read, separator, quote, label):
    rows = [["item", "n"], ["1", label, 1], ["2", "C:\\dir\\", 2], ["3", "", 3]]
    quoted = [
        [str(c) if isinstance(c, int) else '"' + c.replace('"', quote) + '"' for c in row]
        for row in rows
    ]
    content = "".join(separator.join(row) + "\n" for row in quoted)
    assert read(content).rows() == [(label, 1), ("C:\\dir\\", 2), (None, 3)]


@pytest.mark.parametrize("piece", ["word ", "well, then ", "seen, well, home\n", 'a "b"; c\r\n'])
@pytest.mark.parametrize("separator", ",\t")
def test_a_long_cell(read, piece, separator):
    table = pl.DataFrame({"a": [1, 2], "notes": [piece * 60_000 + "end", "short"], "b": [3, 4]})
    limit = csv.field_size_limit()
    assert read(table.write_csv(separator=separator)).equals(table)
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize("separator", [",", ", "])
@pytest.mark.parametrize("end", ['9,z"\n', '9,"z"\n', '9,"z\n'])
def test_two_stray_quotes_swallow_no_rows(read, separator, end):
    with refused("Line 2.*quote"):
        read(('a,b\n1,"x\n' + "2,y\n" * 8 + end).replace(",", separator))


@pytest.mark.parametrize("write", ["to_parquet", "to_feather"])
def test_an_unnamed_pandas_index_is_no_column(tmp_path, write):
    frame, path = pd.DataFrame({"time": [3, 1, 2]}, index=[7, 2, 5]), tmp_path / "table"
    getattr(frame, write)(path)
    assert sn.read_table(path).columns == ["time"]
    assert sn.read_table(path, only=lambda names: names).columns == ["time"]
    assert sn.read_table(path, only=["__index_level_0__"]).to_series().to_list() == [7, 2, 5]
    frame.index = ["a", "b", "c"]
    getattr(frame, write)(path)
    with warned("rename_axis"):
        assert sn.read_table(path).columns == ["time"]
    getattr(frame.rename_axis("id"), write)(path)
    assert sn.read_table(path)["id"].to_list() == ["a", "b", "c"]


def test_text_and_null_values_apply_to_parquet(tmp_path):
    pl.DataFrame({"*": [1, -99], "kind": ["NA", "lost"]}).write_parquet(tmp_path / "table")
    assert sn.read_table(tmp_path / "table").rows() == [(1, "NA"), (-99, "lost")]
    table = sn.read_table(tmp_path / "table", text=["*"], null_values=["-99", "lost"])
    assert table.rows() == [("1", "NA"), (None, None)]


def test_one_slip_does_not_multiply_another_column_in_silence(read):
    rows = "".join(f"1.{at:03},{at % 5}\n" for at in range(600))
    with warned(r"'1.000' .column 'creat'.* only because of '2,5' .column 'dose', line 602"):
        read(f'creat,dose\n{rows}1.250,"2,5"\n')
    assert read("pay;dose\n" + "1.250;2,5\n1.300;2\n" * 300).row(0) == (1250, 2.5)


def test_a_missing_code_is_found_however_the_number_is_spelled(read):
    assert read("a;b\n50,5;1\n-99,0;-99\n", null_values=["-99"]).rows() == [(50.5, 1), (None, None)]


def test_long_ids_survive_a_cell_that_a_spreadsheet_has_rounded(read):
    content = "id,b\n" + "".join(f"{2**62 + at},1\n" for at in range(300)) + "4.6e+18,1\n"
    with warned("too many digits"):
        assert read(content)["id"].n_unique() == 301


def test_row_names_may_be_mostly_numbers(read):
    assert read('"",a\n1,5\n2,6\nextra,7\n')["row_name"].to_list() == ["1", "2", "extra"]


def test_a_parquet_column_may_be_named_like_a_pattern(read):
    (table := pl.DataFrame({"^a$": [1], "a": [2], "0": [3], "*": [4]})).write_parquet(
        file := io.BytesIO()
    )
    assert read(file.getvalue()).to_dict(as_series=False) == table.to_dict(as_series=False)
    assert read(file.getvalue(), only=["^a$"]).rows() == [(1,)]
