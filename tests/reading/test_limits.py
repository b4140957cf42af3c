import bz2
import gzip
import io
import lzma
import struct
import tracemalloc
import zipfile

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from survneighbors.reading import compression
from survneighbors.runtime import memory
from tests.support import DATA, refused


@pytest.fixture
def low_limit(monkeypatch):
    monkeypatch.setattr(compression, "ALWAYS_ALLOWED", 1_000_000)


def test_a_refusal_takes_little_memory(read):
    content = gzip.compress(bytes(2**22)) * 100
    tracemalloc.start()
    try:
        with refused("inflate to more than 100 MB"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.mark.usefixtures("low_limit")
@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_a_file_that_inflates_too_far(read, packer):
    content = packer.compress(b"a,b\n1," + b"x" * 2_000_000)
    for each in (content, gzip.compress(content)):
        with refused("more than 1 MB.*unpack it"):
            read(each)
    assert len(read(packer.decompress(content))["b"][0]) == 2_000_000


@pytest.mark.usefixtures("low_limit")
def test_a_real_table_is_within_the_ratio(read):
    table = pl.DataFrame({"id": range(150_000), "arm": "treatment", "event": 0})
    assert read(gzip.compress(table.write_csv().encode(), 1)).equals(table)


@pytest.mark.usefixtures("low_limit")
@pytest.mark.parametrize("stated", [2_000_000, 10])
def test_a_workbook_that_inflates_too_far(read, stated):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2_000_000))
    with refused("inflate.*CSV"):
        read(file.getvalue().replace(struct.pack("<I", 2_000_000), struct.pack("<I", stated)))


@pytest.mark.parametrize("stray", ["note", None])
def test_a_stray_cell_in_the_far_corner(read, stray):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["a", 1, 2])
        sheet.write("XFD1048576", stray, book.add_format({"bold": True}))
    if stray:
        with refused("row 1,048,576 and column XFD.*Delete"):
            read(file.getvalue())
    else:
        assert read(file.getvalue())["a"].to_list() == [1, 2]


def test_a_sequence_that_r_stores_by_its_length(read):
    with refused("inflate"):
        read((DATA / "files" / "sequence.rds").read_bytes())


def test_a_false_count_of_rows(read):
    content = (DATA / "files" / "trial.dta").read_bytes()
    with refused("inflate"):
        read(content.replace(b"<N>" + struct.pack("<Q", 4), b"<N>" + struct.pack("<Q", 2**30)))


def test_a_parquet_file_too_large_for_the_machine(read, monkeypatch):
    monkeypatch.setattr(memory, "machine_memory", lambda: 1e8)
    file = io.BytesIO()
    pl.select(a=pl.repeat(0.0, 10_000_000)).write_parquet(file)
    with refused("Reading it would take.*Split it"):
        read(file.getvalue())


def test_only_the_chosen_columns_of_parquet_count(read, monkeypatch):
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "machine_memory", lambda: 40_000)
    table = pl.DataFrame(np.random.default_rng(0).normal(size=(1000, 20)))
    table.write_parquet(file := io.BytesIO())
    assert read(file.getvalue(), only=["column_3"]).equals(table.select("column_3"))
    with refused("Reading it would take"):
        read(file.getvalue())
