"""Every recipe runs as it is printed."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def further_lines(page):
    """The calls in the last column of a table of translations, and the commands."""
    if page.name == "coming_from.md":
        cells = re.findall(r"^\|.*\| (.*) \|$", page.read_text("utf-8"), re.MULTILINE)
        return re.findall("`(.*?)`", " ".join(cells))
    commands = re.findall("^survneighbors (.*)", "".join(blocks(page, "sh")), re.MULTILINE)
    start = "import shlex; from survneighbors.cli.main import main"
    return [f"{start}; assert main(shlex.split({each!r})) == 0" for each in commands]


def printed_by(page, folder):
    command = [sys.executable, "-c", "\n".join([*blocks(page, "python"), *further_lines(page)])]
    result = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize(
    "page",
    [each for each in PAGES if blocks(each, "python") and each.name != "r.md"],
    ids=lambda page: page.name,
)
def test_the_examples_of_a_page_run(page, tmp_path):
    printed = printed_by(page, tmp_path)
    for shown in blocks(page, "text"):
        assert shown in printed
