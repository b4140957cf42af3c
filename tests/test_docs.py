"""Every recipe runs as it is printed."""

import io
import re
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt
import polars as pl
import pytest

from survneighbors.methods.base import METHODS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW = ("ecosystem.md", "files.md")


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


def code_of(page):
    return "\n".join([*blocks(page, "python"), *further_lines(page)])


def printed_by(page, folder):
    command = [sys.executable, "-c", code_of(page)]
    result = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert result.returncode == 0, result.stderr
    return result.stdout


def printed_in_this_process(page, folder, monkeypatch):
    """That spares the start of Python and the loading of the compiled code."""
    monkeypatch.chdir(folder)
    monkeypatch.setattr("survneighbors.methods.base.METHODS", dict(METHODS))
    with pl.Config(), redirect_stdout(io.StringIO()) as printed:
        exec(compile(code_of(page), page.name, "exec"), {"__name__": __name__})
    plt.close("all")
    return printed.getvalue()


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(each, marks=[pytest.mark.further_case] * (each.name in SLOW))
        for each in PAGES
        if blocks(each, "python") and each.name != "r.md"
    ],
    ids=lambda page: page.name,
)
@pytest.mark.filterwarnings("ignore::survneighbors.SurvivalWarning")
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch, request):
    # A page that shows its output, or that starts other processes, is run as a user's script is.
    alone = blocks(page, "text") or re.search("Executor|dask|n_jobs", code_of(page))
    if alone or request.config.getoption("--all-cases"):
        printed = printed_by(page, tmp_path)
    else:
        printed = printed_in_this_process(page, tmp_path, monkeypatch)
    for shown in blocks(page, "text"):
        assert shown in printed
