"""The library's messages name Python arguments. On the command line they must name flags."""

import re
from functools import cache

from survneighbors.cli.arguments import flag_names

_TEXT = r"""(?<!\w)(?:"[^"]*"|'[^']*')"""
_VALUE = rf"{_TEXT}|\[[^\]]*\]|-?\d+(?:\.\d+)?|True|False"
_PYTHON_ONLY = r" In Python, .*?\.(?= [A-Z]|$)"


def in_flags(message: str) -> str:
    """Quoted text is the user's own, and stays as it is."""
    return _pattern().sub(_translated, message)


@cache
def _pattern() -> re.Pattern[str]:
    names = "|".join(flag_names())
    return re.compile(
        rf"{_TEXT}|(?P<python>{_PYTHON_ONLY})"
        r"|sn\.Gaussian\((?P<sigma>\w*)\)"
        r"|sn\.(?P<method>[A-Z]\w+)(?:\((?P<parameters>[^)]*)\))?"
        rf"|\b(?P<name>{names})(?:=(?P<value>{_VALUE})?|(?= must be| is an empty)|(?<=_value)\b)"
    )


def _translated(match: re.Match[str]) -> str:
    if match["python"]:
        return ""
    if match["sigma"]:
        return f"gaussian:{match['sigma'].upper()}"
    if match["method"]:
        return f"--method {match['method'].lower()} {in_flags(match['parameters'] or '')}".rstrip()
    if not match["name"]:
        return match[0]
    value = match["value"] or ""
    if value == "True" and match["name"] in ("bias", "robust"):
        return f"--{match['name']}"
    words = re.findall(rf"{_TEXT}|[^\s,\[\]]+", value) if value.startswith("[") else [value]
    plain = (
        word.strip("'\"") if re.fullmatch(r"""['"]\w[\w.]*['"]""", word) else word for word in words
    )
    return " ".join([f"--{match['name'].replace('_', '-')}", *plain]).rstrip()
