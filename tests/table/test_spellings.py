"""Headers in another letter case, as after a trip through SAS."""

import polars as pl
import pytest

import survneighbors as sn
from survneighbors.cli.main import main
from tests.support import START_STOP, fit, random_table, refused


def shouted(table):
    return table.rename(str.upper)


def test_a_model_matches_its_columns():
    table = random_table(0, 60, histories=True, weights=True)
    options = {"features": ["x", "kind"], "weights": "w", **START_STOP}
    model, other = fit(table, sn.Cox(1), **options), shouted(table)
    assert repr(fit(other, sn.Cox(1), **options)) == repr(model)
    for ask in (
        model.score,
        lambda rows: model.curves(rows, within=1, given="start"),
        lambda rows: model.effects(rows, "x", 5),
    ):
        assert ask(other).equals(ask(table))
    assert model.predict(other.to_pandas(), [5]).equals(model.predict(table.to_pandas(), [5]))


def test_functions_match_theirs():
    table = random_table(0, 80).with_columns(risk=pl.col("x").rank() / 100)
    roles = {"time": "time", "event": "event", "risk": "risk", "t": 6}
    assert sn.validate(shouted(table), **roles).equals(sn.validate(table, **roles))
    assert sn.split(shouted(table), id="id")[0].equals(shouted(sn.split(table, id="id")[0]))


def test_a_name_that_two_columns_fit_is_refused():
    table = random_table(0).select("time", "event", "x", X="count")
    with refused("lacks the feature column 'X'"):
        fit(table, sn.Cox()).curves(table.drop("X"))
    with refused("lacks the time column 'time'"):
        fit(table.with_columns(Time="time").rename({"time": "TIME"}), sn.Cox())


@pytest.mark.parametrize("write", ["write_csv", "write_parquet", "write_excel"])
def test_the_reader_returns_the_names_as_asked(tmp_path, write):
    getattr(pl.DataFrame({"ID": [1], "TIME": [2.5], "X": [3]}), write)(path := tmp_path / "t.xlsx")
    assert sn.read_table(path, only=["time", "id"], text=["Id"]).row(0, named=True) == {
        "id": "1",
        "time": 2.5,
    }


def test_commands_match_them(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = random_table(0).select("id", "time", "event", "x", site=pl.format("0{}", "count"))
    table.write_csv("lower.csv"), shouted(table).write_csv("upper.csv")
    answers = []
    for trained, asked in (("lower", "lower"), ("lower", "upper"), ("upper", "lower")):
        flags = "--time time --event event --id id --text site --method cox --out m"
        assert main(f"fit {trained}.csv {flags}".split()) == 0
        capsys.readouterr()
        assert (
            main(f"predict m {asked}.csv --times 5".split())
            == main(f"score m {asked}.csv".split())
            == 0
        )
        answers.append(capsys.readouterr())
    assert answers[0] == answers[1] == answers[2]
