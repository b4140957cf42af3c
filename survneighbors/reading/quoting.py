"""Quotes in delimited text: R's way of escaping them, and those that were never closed."""

import csv
import io
import re

_DOUBLED = r'[^"]*(?:""[^"]*)*'
_ESCAPED = r'[^"]*(?:(?<=\\)"[^"]*)*'


def _quoted_cell(inside: str, separators: str) -> re.Pattern[str]:
    edge = rf"{re.escape(separators)}\r\n "
    return re.compile(rf'(?<![^{edge}])"({inside})"(?![^{edge}])')


def one_line_a_row(text: str, separators: str) -> str:
    """The text with a stand-in for each quoted cell of several lines."""
    pattern = _quoted_cell(_DOUBLED, separators)
    return pattern.sub(lambda cell: "x" if "\n" in cell[0] or "\r" in cell[0] else cell[0], text)


def closed_comments(text: str) -> str:
    """Close a quote that a comment above the header leaves open, or it would take in the table."""
    comments = re.match(r"(?:#[^\r\n]*[\r\n]+)+", text)
    if not comments or '"' not in comments[0]:
        return text

    def closed(line: re.Match[str]) -> str:
        is_open = line[0].count('"') % 2 and re.search(r'[\t;|, ]"[^"]+$', line[0])
        return line[0] + '"' if is_open else line[0]

    return re.sub(r"[^\r\n]+", closed, comments[0]) + text[comments.end() :]


def doubled_quotes(text: str, separators: str) -> str:
    r"""Turn the `\"` of R's write.table into `""`, if nothing else explains the file's quotes.

    R does not escape a backslash, so the csv module's `escapechar` would drop those.
    """
    # One character is found far more quickly than two.
    if "\\" not in text or '\\"' not in text:
        return text
    doubled = _quoted_cell(_DOUBLED, separators)
    escaped = _quoted_cell(_ESCAPED, separators)
    if escaped.sub("", text).count('"') >= doubled.sub("", text).count('"'):
        return text
    return escaped.sub(lambda cell: '"' + cell[1].replace('\\"', '""') + '"', text)


def swallows_rows(record: str, cells: list[str], separator: str, unpaired: bool) -> bool:
    """Whether a record of several lines comes from an unclosed quote, and not from long notes.

    `unpaired` says that the file has an odd number of quotes.
    """
    cell = max(cells, key=lambda each: each.count("\n") + each.count("\r"))
    if not unpaired and cell.count(separator) <= 2 * len(cells):
        return False
    try:
        source = io.StringIO(record, newline="")
        next(csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    if unpaired and record.count('"') % 2:
        return True
    # Prose puts a space after its commas, and its lines are not all as wide as the table.
    lines = cell.splitlines()
    whole = lines[1:-1] or ["".join(lines)]
    spaced = f"{separator} "
    widths = [line.count(separator) - line.count(spaced) + 1 for line in whole]
    is_spaced_file = record.count(spaced) - cell.count(spaced) >= len(cells) - 1
    if is_spaced_file:
        widths = [line.count(separator) + 1 for line in whole]
    return len(cells) > 1 and widths.count(len(cells)) > len(widths) / 2
