import io
import os
import sys
from pathlib import Path

import polars as pl
import pytest

import survneighbors as sn
from r_compat import __main__ as r_main
from survneighbors.cli.main import main
from survneighbors.cli.output import prepare_console
from tests.support import fit, outcomes

IDS = ["张三", "李四", "Köln"]
FIT = "fit {} --time time --event event --id id --method knn --k 2"
COMMANDS = [
    (FIT, "t.csv"),
    (FIT.format("other.csv") + " --validation {}", "t.csv"),
    ("predict t.model {} --times 1", "t.csv"),
    ("predict {} t.csv --times 1", "t.model"),
    ("score t.model {}", "t.csv"),
    ("score {} t.csv", "t.model"),
]


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    table = outcomes("1 2+ 3", id=IDS)
    table.write_csv("t.csv")
    table.write_csv("other.csv")
    fit(table, sn.KNN(2), id="id").save("t.model")


def console(monkeypatch, *, terminal=False):
    raw = io.BytesIO()
    raw.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw, "cp1252", write_through=True))
    return raw


@pytest.mark.parametrize(("command", "name"), COMMANDS)
@pytest.mark.parametrize(
    ("source", "out"), [("~/{}", "{}"), ("{}", "~/{}"), ("{}", "soft"), ("{}", "hard")]
)
def test_an_input_is_never_the_output(capsys, command, name, source, out):
    os.symlink(name, "soft")
    # To the guard, a name in another case on a file system that ignores case is a hard link.
    os.link(name, "hard")
    before = Path(name).read_bytes()
    assert main([*command.format(source.format(name)).split(), "--out", out.format(name)]) == 1
    assert "also an input" in capsys.readouterr().err
    assert Path(name).read_bytes() == before


def test_standard_output_is_not_appended_to_an_input(monkeypatch, capsys):
    before = Path("t.csv").read_bytes()
    with open("t.csv", "a") as file, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", file)
        assert main(["predict", "t.model", "t.csv", "--times", "1"]) == 1
    assert "goes to the input" in capsys.readouterr().err
    assert Path("t.csv").read_bytes() == before


def test_an_output_in_the_home_folder(capsys):
    command = ["predict", "t.model", "t.csv", "--times", "1", "--out"]
    assert main([*command, "~/other.csv"]) == 0
    assert "Replaced" in capsys.readouterr().err
    assert main([*command, "~"]) == 1
    assert "is a folder" in capsys.readouterr().err
    assert main([*command, "./~new.csv"]) == 1
    assert "full path" in capsys.readouterr().err
    assert main([*command, os.path.abspath("~new.csv")]) == 0
    assert pl.read_csv(Path("~new.csv").read_bytes())["id"].to_list() == IDS


def test_a_pipe_gets_utf_8(monkeypatch):
    raw = console(monkeypatch)
    assert main(["predict", "t.model", "t.csv", "--times", "1"]) == 0
    assert pl.read_csv(raw.getvalue())["id"].to_list() == IDS


def test_a_terminal_gets_escapes_for_what_it_lacks(monkeypatch):
    raw = console(monkeypatch, terminal=True)
    with pl.Config():
        prepare_console()
        print(pl.DataFrame({"id": IDS}))
    shown = raw.getvalue().decode("cp1252")
    assert ("\\u5f20\\u4e09" in shown, "Köln" in shown, shown.count("\\u")) == (True, True, 4)


def test_r_compat_prints_its_table(monkeypatch):
    checks = pl.DataFrame({"status": ["pass"], "reason": ["Δ ≤ 0"]})
    monkeypatch.setattr(r_main, "package_version", str)
    monkeypatch.setattr(r_main, "LiveR", object)
    monkeypatch.setattr(r_main, "run_suite", lambda referee: checks)
    raw = console(monkeypatch)
    assert r_main.main([]) == 0
    assert "Δ ≤ 0" in raw.getvalue().decode()
