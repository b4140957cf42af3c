"""Unpacking files, within limits that keep a small file from filling the memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from typing import Any

from survneighbors.errors import InputError, listing
from survneighbors.reading.libraries import failures_as
from survneighbors.runtime.memory import TooLarge, require_memory

ALWAYS_ALLOWED = 100_000_000
"""The bytes to which a file of any size may inflate."""
MOST_INFLATION = 200
"""Real tables shrink by a factor of 3 to 30; gzip reaches 1,000 on a run of one byte."""
CHUNK = 2**22
ZIP_MARK = b"PK\x03\x04"
_WORKBOOK_MEMBERS = re.compile(r"\[Content_Types]\.xml|mimetype|xl/.*")
_NO_DATA = re.compile(r".*/|__MACOSX/.*|(.*/)?(\.[^/]*|Thumbs\.db|desktop\.ini)")

_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


def check_inflation(size: float, stored: float, remedy: str) -> None:
    check_ratio(size, stored, remedy)
    check_memory(size)


def check_ratio(size: float, stored: float, remedy: str) -> None:
    """Refuse `size` bytes that come from a file of `stored` bytes, if they are too many."""
    if size > max(ALWAYS_ALLOWED, MOST_INFLATION * stored):
        raise TooLarge(
            f"It would inflate to more than {ALWAYS_ALLOWED / 1e6:,.0f} MB and more than "
            f"{MOST_INFLATION} times its size, which is the limit. {remedy}"
        )


def check_memory(size: float) -> None:
    require_memory(size, "Reading it", "Split it, or save only the rows and columns that you need.")


def unpack(content: bytes, stored: int) -> bytes:
    """The content of a gzip, bzip2 or xz file; any other file as it is."""
    # R packs its files itself, and they may have been packed again.
    for _ in range(2):
        opener = next((each for mark, each in _OPENERS.items() if re.match(mark, content)), None)
        if opener is None:
            break
        # The stated size can be false. Measuring keeps nothing, so a refusal takes no memory.
        source, size = io.BytesIO(content), 0
        with opener(source) as stream:
            while chunk := stream.read(CHUNK):
                size += len(chunk)
                # Held against the part read so far, a large file is refused as soon as a small.
                used = stored * source.tell() / len(content)
                check_inflation(size, used, "If you trust it, unpack it and read the result.")
        with opener(io.BytesIO(content)) as stream:
            content = stream.read(size)
    return content


def unzip(content: bytes, member: str | None) -> tuple[bytes, str | None]:
    """The table in a zip archive, and `member` unless that named it; any other file as it is."""
    if not content.startswith(ZIP_MARK) or not zipfile.is_zipfile(io.BytesIO(content)):
        return content, member
    remedy = "Unpack it, and read the result."
    with (
        failures_as("It is a zip file that cannot be read", remedy),
        zipfile.ZipFile(io.BytesIO(content)) as archive,
    ):
        names = [name for name in archive.namelist() if not _NO_DATA.fullmatch(name)]
        if any(map(_WORKBOOK_MEMBERS.fullmatch, names)):
            return content, member
        if member not in names and len(names) != 1:
            raise InputError(
                f"It holds the files {listing(names)}. Choose one with sheet=."
                if names
                else "It holds no file."
            )
        entry = archive.getinfo(member if member in names else names[0])
        # Only these two are unpacked no further than the size that the archive states.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"It is a zip file with an unusual kind of compression. {remedy}")
        check_inflation(
            entry.file_size, len(content), "If you trust it, unpack it and read the result."
        )
        with archive.open(entry) as stream:
            return stream.read(entry.file_size + 1), None if member in names else member
