"""How the cells of a text file may be spelled."""

import polars as pl

SPACE = " \t\r\n\u00a0\u202f\u2007\u3000\u200b\ufeff"
MISSING_NUMBER = ["na", "n/a", "nan", "null", "none", "."]
MISSING_NUMBER += ["#div/0!", "#name?", "#null!", "#num!", "#ref!", "#value!"]
"""In any case. Among labels, these may be labels."""
OTHER_MARK = {".": ",", ",": "."}
GROUPING = r"[ \u00a0\u202f'’]"


def number_pattern(mark: str) -> str:
    point, group = rf"\{mark}", rf"(\{OTHER_MARK[mark]}|{GROUPING})"
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+)"
    return rf"(?i)^[-+−]?(({whole}({point}[0-9]*)?|{point}[0-9]+)(e[-+]?[0-9]+)?|inf)$"


def tidied(cells: pl.Series) -> pl.Series:
    """Without stray spaces, and with one spelling of each accent, which has two that look alike."""

    def tidy(text: pl.Series) -> pl.Series:
        return text.str.strip_chars(SPACE).str.normalize("NFC")

    # Most columns of labels have few, and nothing to tidy.
    few = cells.head(200).n_unique() < 100
    return cells if few and tidy(distinct := cells.unique()).equals(distinct) else tidy(cells)
