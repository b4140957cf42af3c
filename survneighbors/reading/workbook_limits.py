"""Measuring a zipped workbook before it is opened, since its reader aborts without memory."""

import io
import re
import sys
import zipfile
from collections.abc import Iterator

from survneighbors.errors import InputError
from survneighbors.reading.compression import CHUNK, check_inflation, check_memory

MOST_SPARSE_CELLS = 20_000_000
"""The cells that a sheet may span when fewer than one in a hundred are filled."""
_BYTES_A_CELL = 40
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,7})(\d{1,10})[^<>]*(?<!/)>""")
_LONGEST_TAG = 200


def check_workbook(content: bytes, stored: int) -> None:
    remedy = "If you trust it, save the sheet as CSV."
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        check_inflation(sum(member.file_size for member in members), stored, remedy)
        size = 0
        for member in members:
            rows, letters, filled, tail = 0, b"", 0, b""
            for chunk in _chunks(archive, member):
                size += len(chunk)
                check_inflation(size, stored, remedy)
                if cells := _FILLED_CELL.findall(tail + chunk):
                    columns, numbers = zip(*cells, strict=True)
                    rows = max(rows, *map(int, set(numbers)))
                    letters = max(letters, *set(columns), key=lambda each: (len(each), each))
                    filled += len(cells)
                tail = chunk[-_LONGEST_TAG:]
            _check_span(rows, letters.decode(), filled)


def _chunks(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    # zipfile would stop at the stated size, which can be false; the workbook's reader would not.
    member.file_size = sys.maxsize
    with archive.open(member) as stream:
        while chunk := stream.read(CHUNK):
            yield chunk


def _check_span(rows: int, letters: str, filled: int) -> None:
    """A sheet is held as a full rectangle, however few of its cells are filled."""
    columns = sum((ord(letter) - ord("@")) * 26**at for at, letter in enumerate(letters[::-1]))
    if rows * columns > max(MOST_SPARSE_CELLS, 100 * filled):
        raise InputError(
            f"A sheet reaches to row {rows:,} and column {letters}, but is nearly empty. "
            "Delete the stray cells, or copy the table to a new workbook."
        )
    check_memory(rows * columns * _BYTES_A_CELL)
