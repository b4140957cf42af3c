"""Letting polars split the stretches of a text file in which nothing is irregular.

A stretch is regular if every line has the header's number of cells, and every quote opens a cell,
closes it on the same line, or is doubled inside it. polars and the csv module then agree.
"""

import numpy as np
import polars as pl

from survneighbors.reading.expected_numbers import ExpectedNumbers, Unexpected
from survneighbors.runtime.arrays import Flags, Offsets

_QUOTE, _NEWLINE, _RETURN = b'"\n\r'
_SEPARATORS = "\t;|, "


def regular_cells(
    text: str, separator: str, width: int, expected: ExpectedNumbers
) -> pl.DataFrame | None:
    """The cells of whole lines, as text or the expected numbers; None if those are irregular."""
    if separator not in _SEPARATORS:
        return None
    # With a header, polars cannot take the first cell for a byte-order mark or for packed data.
    header = separator.join(map(str, range(width)))
    content = b"".join([header.encode(), b"\n", text.encode(), b"\n" * (text[-1] != "\n")])
    if (ends := _cell_ends(content, ord(separator), width)) is None:
        return None
    _check_spelling(np.frombuffer(content, np.uint8), ends.reshape(-1, width), expected)
    cells = expected.parse(content, separator)
    # Of a single column, some versions of polars pass over the empty lines.
    return cells if cells.shape == (len(ends) // width - 1, width) else None


def _check_spelling(codes: np.ndarray, ends: Offsets, expected: ExpectedNumbers) -> None:
    """polars would pass over a code's leading zero, and take a point for a decimal comma."""

    def refuse(places: Offsets, columns: list[int]) -> None:
        if np.isin(np.searchsorted(ends.ravel(), places) % ends.shape[1], columns).any():
            raise Unexpected

    if whole := expected.with_mark(None):
        in_number = (is_digit := codes - np.uint8(ord("0")) < 10) | (codes == ord("."))
        refuse(
            1 + np.flatnonzero((codes[1:-1] == ord("0")) & ~in_number[:-2] & is_digit[2:]), whole
        )
    if with_comma := expected.with_mark(","):
        refuse(np.flatnonzero(codes == ord(".")), with_comma)


def _cell_ends(content: bytes, separator: int, width: int) -> Offsets | None:
    codes = np.frombuffer(content, np.uint8)
    is_newline = codes == _NEWLINE
    is_end = is_edge = is_newline | (codes == separator)
    if _RETURN in content:
        if ((is_return := codes == _RETURN)[:-1] & ~is_newline[1:]).any():
            return None
        is_edge = is_edge | is_return
    if _QUOTE in content:
        # A doubled quote counts as one that closes, and one that opens again.
        quoted, is_edge = _odd_so_far(is_quote := codes == _QUOTE), is_edge | is_quote
        opens_late = (is_quote & quoted)[1:] & ~is_edge[:-1]
        closes_early = (is_quote & ~quoted)[:-1] & ~is_edge[1:]
        if opens_late.any() or closes_early.any():
            return None
        is_end = is_end & ~quoted
    ends, lines = np.flatnonzero(is_end), int(np.count_nonzero(is_newline))
    if len(ends) != lines * width or not is_newline[ends[width - 1 :: width]].all():
        return None
    # To the csv module, several spaces are one separator.
    return None if separator == ord(" ") and (np.diff(ends) == 1).any() else ends


def _odd_so_far(flags: Flags) -> Flags:
    """`np.logical_xor.accumulate`, eight at a time."""
    bits = np.packbits(flags)
    for shift in (1, 2, 4):
        bits ^= bits >> shift
    bits[1:] ^= np.bitwise_xor.accumulate(bits[:-1] & 1) * np.uint8(255)
    return np.unpackbits(bits, count=len(flags)).view(bool)
