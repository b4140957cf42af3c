import io
import subprocess
import sys

import polars as pl
import pytest

import survneighbors as sn
from survneighbors.cli.main import main
from tests.support import fit, outcomes

FIT = "fit lung.csv --time time --event status --event-value 2 --missing impute --out lung.model"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sn.datasets.lung().write_csv("lung.csv", null_value="NA")
    return lambda command: (main(command.split()), *capsys.readouterr())


def test_fit_predict_and_score_equal_the_library(run):
    status, out, _ = run(f"{FIT} --method knn --k 8,32 --kernel triangle gaussian:2")
    assert (status, "4 candidates" in out) == (0, True)
    lung, method = sn.datasets.lung(), sn.KNN([8, 32], ["triangle", sn.Gaussian(2)])
    model = fit(lung, method, event="status", event_value=2, missing="impute")
    out = run("predict lung.model lung.csv --times 100 365.5 --level 0.9")[1]
    assert pl.read_csv(io.StringIO(out)).equals(model.curves(lung, [100, 365.5], 0.9))
    assert run("score lung.model lung.csv --out score.csv") == (0, "", "")
    assert pl.read_csv("score.csv").equals(model.score(lung))
    assert "Replaced score.csv" in run("score lung.model lung.csv --out score.csv")[2]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (FIT.replace("lung.csv", "none.csv"), "No such file or directory: none.csv"),
        (FIT.replace("--event-value 2", ""), "--event-value"),
        (FIT.replace("--missing impute", ""), "--missing impute"),
        (FIT.replace("lung.model", "lung.csv"), "also an input"),
        (FIT.replace("lung.model", "no/lung.model"), "does not exist"),
        (f"{FIT} --method cox --k 3", "takes no --k"),
        (f"{FIT} --method knn --k many", "whole number"),
        ("predict a.model lung.csv --times 1 --out p.xlsx", "End it in .csv"),
        ("predict lung.csv lung.csv --times 1", "not a survneighbors model"),
    ],
)
def test_a_mistake_gives_one_message(run, command, message):
    status, out, err = run(command)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err


def test_text_does_not_become_a_formula_and_labels_stay_labels(run):
    outcomes(
        "1 2 3 4", x=["1", "b", "c", "c"], **{"=who": ["=1+1", "@x", "-5", "plain"]}
    ).write_csv("t.csv")
    run("fit t.csv --time time --event event --id =who --method knn --k 2 --out t.model")
    out = run("predict t.model t.csv --times 1")[1]
    assert [line.split(",")[0] for line in out.splitlines()] == [
        "'=who",
        "'=1+1",
        "'@x",
        "-5",
        "plain",
    ]
    pl.DataFrame({"x": [1], "=who": ["007"]}).write_csv("one.csv")
    assert run("predict t.model one.csv --times 1")[1].splitlines()[1].startswith("007,1.0,0.5")


def test_the_demo_runs_as_a_module():
    out = subprocess.check_output([sys.executable, "-m", "survneighbors", "demo"], text=True)
    for part in ("Choosing k", "Choosing h", "overall Kaplan-Meier", "nearest neighbors"):
        assert part in out


def test_the_study_writes_its_table_and_plots(run, tmp_path):
    assert run("study --tables pbc --repeats 1")[0] == 0
    assert len(pl.read_csv("study/scores.csv")) == 2 * (1 + 3 * 6 * 2 + 2)
    assert len(list(tmp_path.glob("study/*.png"))) == 4


def test_competing_risks(run):
    sn.datasets.pbc().write_csv("pbc.csv")
    options = "--time time --event status --causes 1 2 --id id --missing impute --method knn"
    assert "25 of cause 1" in run(f"fit pbc.csv {options} --out m")[1]
    model, pbc = sn.load("m"), sn.datasets.pbc()
    out = pl.read_csv(io.StringIO(run("predict m pbc.csv --times 1000")[1]))
    assert out.equals(model.incidences(pbc, [1000]))
    assert pl.read_csv(io.StringIO(run("score m pbc.csv --cause 2")[1])).equals(
        model.score(pbc, cause=2)
    )
