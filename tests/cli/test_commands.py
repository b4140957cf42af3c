import io
import re
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import survneighbors as sn
from survneighbors.cli.main import main
from survneighbors.study import paper
from tests.support import close, competing_table, fit, outcomes, random_table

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
    status, out, said = run("score lung.model lung.csv --out score.csv")
    assert (status, out, "which flatters it" in said) == (0, "", True)
    assert pl.read_csv("score.csv").equals(model.score(lung))
    assert "Replaced score.csv" in run("score lung.model lung.csv --out score.csv")[2]


def test_a_learned_distance_its_neighbors_and_their_bias(run):
    run(f"{FIT} --method knn --k 20 --metric learned")
    lung, model = sn.datasets.lung(), sn.load("lung.model")
    for command, expected in {
        "feature-weights lung.model": model.feature_weights(),
        "neighbors lung.model lung.csv --top 2 --with-rows": model.neighbors(
            lung, top=2, with_rows=True
        ),
        "predict lung.model lung.csv --times 99 --level 0.9 --bias": model.curves(
            lung, [99], 0.9, bias=True
        ),
    }.items():
        assert pl.read_csv(io.StringIO(run(command)[1])).equals(expected)
    assert None in model.feature_weights()["feature"]
    assert (
        "--bias is for intervals. Pass --level"
        in run("predict lung.model lung.csv --times 9 --bias")[2]
    )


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


def test_the_study_writes_its_table_and_plots(run, tmp_path, monkeypatch, one_in):
    methods = list(paper.paper_methods().items())
    assert len(methods) == 1 + 3 * 6 * 2 + 2
    monkeypatch.setattr(paper, "paper_methods", lambda: dict(methods[:: one_in(12)]))
    assert run("study --tables pbc --repeats 1")[0] == 0
    assert len(pl.read_csv("study/scores.csv")) == 2 * len(methods[:: one_in(12)])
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


def test_the_commands_after_a_fit_equal_the_library(run):
    train, test = sn.split(sn.datasets.gbsg2().with_columns(seen=pl.col("age")))
    train.drop("seen").write_csv("a.csv")
    test.write_csv("b.csv")
    test.head(2).write_csv("c.csv")
    for name in ("cox", "knn"):
        run(f"fit a.csv --time time --event cens --method {name} --out {name}")
    cox, knn = sn.load("cox"), sn.load("knn")
    for command, expected in {
        "validate cox b.csv --t 900 --level 0.9": cox.validate(test, 900, level=0.9),
        "explain cox c.csv --t 900": cox.explain(test.head(2), 900),
        "neighbors knn c.csv": knn.neighbors(test.head(2)),
        "coefficients cox": cox.coefficients(),
        "predict knn b.csv --times 900 --given 300": knn.curves(test, 900, given=300),
        "predict knn b.csv --times 900 --given seen": knn.curves(test, 900, given="seen"),
    }.items():
        assert run(command) == (0, expected.write_csv(), "")
    assert run("report cox b.csv --out r.html") == (0, "Saved as r.html\n", "")
    assert "End it in .html" in run("report cox b.csv --out r.pdf")[2]


def test_dates_take_the_place_of_times(run):
    table = pl.DataFrame(
        {"x": [1, 2, 3], "in": ["2024-01-02"] * 3, "out": ["2024-01-12", None, "2024-03-02"]}
    )
    table.write_csv("d.csv")
    dates = "--start in --end out --until 2024-02-01"
    assert run(f"fit d.csv {dates} --method knn --k 2 --out d")[0] == 0
    expected = {"x": [1, 2, 3], "time": [10, 30, 30], "event": [True, False, False]}
    assert sn.load("d").training.to_dict(as_series=False) == expected
    assert (
        run(f"score d d.csv {dates}")[1] == sn.load("d").score(pl.DataFrame(expected)).write_csv()
    )
    table.with_columns(**{"in": pl.lit("01/02/2024")}).write_csv("e.csv")
    for command, message in {
        f"fit e.csv {dates} --out e": "order of day and month",
        "fit d.csv --start in --out e": "all of --start, --end and --until",
        f"fit d.csv {dates} --time x --out e": "Dates take the place",
        "fit d.csv --out e": "Give --time and --event",
    }.items():
        status, _, error = run(command)
        assert (status, message in error) == (1, True)


def test_relative_risks_of_causes_are_plain_columns(run):
    competing_table(0).select("x", "time", "event").write_csv("c.csv")
    outcome = "--time time --event event --causes death relapse"
    run(f"fit c.csv {outcome} --method knn --k 9 --adjust cox --out c")
    header = run("neighbors c c.csv")[1].partition("\n")[0]
    assert header.endswith("relative_risk_death,relative_risk_relapse")


@pytest.fixture
def accounts(run):
    rows = sn.datasets.gbsg2().head(200)
    joined = pl.date(2020, 1, 1) + pl.duration(days=pl.int_range(200) * 3)
    left = pl.when(cens=1).then(joined + pl.duration(days="time"))
    table = rows.select("age", "pnodes", fee="tsize", joined=joined, left=left)
    table.write_csv("accounts.csv")
    dates = "--start joined --end left --until 2023-01-01"
    assert run(f"fit accounts.csv {dates} --method cox --tail weibull --out m")[0] == 0
    return table.with_row_index("row").with_columns(
        tenure=(pl.date(2023, 1, 1) - pl.col("joined")).dt.total_days()
    )


def test_dates_give_the_time_that_was_reached(run, accounts):
    model, dates = sn.load("m"), "m accounts.csv --start joined --until 2023-01-01"
    active = accounts.filter((pl.col("left") > pl.date(2023, 1, 1)).fill_null(True))
    span = {"within": 90, "given": "tenure"}
    for command, expected in {
        f"predict {dates} --within 90": model.curves(accounts, **span),
        f"expected-events {dates} --end left --within 90 --value fee": model.expected_events(
            active, value="fee", **span
        ),
    }.items():
        assert pl.read_csv(io.StringIO(run(command)[1])).equals(expected)
    _, out, err = run(f"explain {dates} --end left --within 90")
    assert f"Left out {len(accounts) - len(active)} rows whose event" in err
    found = pl.read_csv(io.StringIO(out))
    assert found["row"].unique(maintain_order=True).to_list() == active["row"].to_list()
    assert found["contribution"].equals(model.explain(active, **span)["contribution"])
    assert "pass --within 90 in place" in run(f"predict {dates} --times 90")[2]
    forgotten = dates.replace("--end left", "")
    assert "name it in --end" in run(f"expected-events {forgotten} --within 90")[2]
    assert "take the place of --given" in run(f"predict {dates} --within 90 --given 3")[2]


def test_validation_within_a_span(run, accounts):
    dates = {"start": "joined", "end": "left", "until": "2026-01-01"}
    flags = " ".join(f"--{name} {value}" for name, value in dates.items())
    accounts.write_csv("later.csv")
    out = run(f"validate m later.csv {flags} --within 600 --given tenure")[1]
    expected = sn.load("m").validate(sn.follow_up(accounts, **dates), within=600, given="tenure")
    assert pl.read_csv(io.StringIO(out)).equals(expected)


def test_dates_for_a_model_of_another_unit_draw_a_warning(run, accounts):
    accounts.with_columns(
        months=pl.col("tenure") / 30, died=pl.col("left").is_not_null()
    ).write_csv("t.csv")
    run("fit t.csv --time months --event died --features age --method cox --out m")
    assert (
        "Dates give a time in days"
        in run("predict m t.csv --start joined --until 2023-01-01 --within 1")[2]
    )


def test_groups_equal_the_library(run):
    colon = sn.datasets.colon().filter(etype=2)
    colon.with_columns(status=pl.col("status") + 1).write_csv("colon.csv")
    start = "groups colon.csv --time time --event status --group RX --strata sex"
    status, out, _ = run(f"{start} --event-value 2 --t 1825 --reference Obs")
    table = pl.read_csv(io.StringIO(out))
    asked = {"time": "time", "event": "status", "group": "rx", "strata": "sex"}
    expected = sn.compare_groups(colon, t=1825, **asked)
    assert status == 0
    close(table.filter(pl.col("measure").str.contains("ratio|diff"))[:, 2:], expected[:, 2:])
    assert table.filter(group="Obs", measure="median").row(0)[2:5] == (2083, 1548, 2552)
    statistic, df, p_value = colon.select(sn.logrank(**asked)).item().values()
    close([*table["estimate"][-2:], table["p_value"][-2]], [statistic, df, p_value])
    assert "Give --t too" in run(f"{start} --event-value 2 --reference Obs")[2]
    assert "past the follow-up of the group" in run(f"{start} --event-value 2 --t 9999")[2]


def test_groups_of_whole_numbers_have_no_decimal_point(run):
    sn.datasets.gbsg2().with_columns(site=540.0 + pl.col("cens").cum_sum() % 2).write_csv("s.csv")
    output = run("groups s.csv --time time --event cens --group site --t 900")[1]
    assert {line.partition(",")[0] for line in output.splitlines()} == {"group", "540", "541", ""}


def test_groups_with_causes_get_grays_test(run):
    (table := competing_table(0, 200)).write_csv("causes.csv")
    asked = "--time time --event event --group kind --causes death relapse --cause death"
    found = pl.read_csv(io.StringIO(run(f"groups causes.csv {asked}")[1]))
    test = sn.logrank("time", "event", "kind", causes=["death", "relapse"], cause="death")
    assert found["measure"].to_list() == ["gray", "gray_df"]
    close(found["p_value"][0], table.select(test).item()["p_value"])


def test_strata_splines_and_interactions_equal_the_library(run):
    flags = "--method cox --features age ph.karno --strata sex --splines age"
    assert "age'':ph.karno" in run(f"{FIT} {flags} --interactions age:ph.karno")[1]
    lung = sn.datasets.lung()
    method = sn.Cox(strata="sex", splines="age", interactions=("age", "ph.karno"))
    options = {"event": "status", "event_value": 2, "missing": "impute"}
    model = fit(lung, method, features=["age", "ph.karno"], **options)
    for command, expected in {
        "tests lung.model": model.tests(),
        "residuals lung.model --kind schoenfeld": model.residuals("schoenfeld"),
        "predict lung.model lung.csv --times 99": model.curves(lung, [99]),
    }.items():
        assert pl.read_csv(io.StringIO(run(command)[1])).equals(expected)
    assert "write arm:age" in run(f"{FIT} {flags} --interactions age ph.karno")[2]
    assert "takes no --strata" in run(f"{FIT} --strata sex")[2]


def test_groups_settle_once_what_the_weights_are(run):
    table = random_table(0, 200, histories=True).with_columns(w=1.5 + 0.5 * (pl.col("kind") == "a"))
    table.write_csv("rows.csv")
    roles = {"time": "time", "event": "event", "entry": "start", "weights": "w"}
    flags = " ".join(f"--{role} {name}" for role, name in roles.items())
    found = pl.read_csv(io.StringIO(run(f"groups rows.csv {flags} --id id --group kind --t 8")[1]))
    test = table.select(sn.logrank(**roles, group="kind", cluster="id")).item()
    close(found["p_value"][-2], test["p_value"])
    own = table.filter(kind="a").select(
        sn.survival_summary(**roles, id="id", horizon=8, robust=True)
    )
    mean, low = found.filter(group="a", measure="rmst").row(0)[2:4]
    close((mean - low) / 1.959963984540054, own.item()["rmst_std_error"])


def test_a_model_is_judged_without_a_second_table(run):
    run(f"{FIT} --method cox --features age sex")
    model = sn.load("lung.model")
    for command, expected in {
        "score lung.model": model.score(),
        "validate lung.model --t 365 --by sex": model.validate(t=365, by="sex"),
    }.items():
        assert pl.read_csv(io.StringIO(run(command)[1])).equals(expected)
    assert run("report lung.model --out r.html --by sex --title Lung --unit days")[0] == 0
    assert re.search("<h1>Lung<.*Validation by sex", Path("r.html").read_text("utf-8"), re.DOTALL)


def test_a_model_is_saved_without_its_rows_and_used(run):
    sn.datasets.gbsg2().write_csv("t.csv")
    start = "fit t.csv --time time --event cens --out m"
    assert "no sum over fewer than 20" in " ".join(
        run(f"{start} --method cox --without-rows --min-subjects 20")[1].split()
    )
    expected = sn.load("m").curves(sn.datasets.gbsg2(), [900])
    assert pl.read_csv(io.StringIO(run("predict m t.csv --times 900")[1])).equals(expected)
    assert run("validate m t.csv --t 900 --by tgrade")[::2] == (0, "")
    assert "needs the training rows" in run("validate m --t 900")[2]
    assert "cannot do without them" in run(f"{start} --method knn --without-rows")[2]
    assert "is for --without-rows" in run(f"{start} --min-subjects 5")[2]


def test_ids_that_a_file_holds_as_floats_are_written_whole(run):
    random_table(0).with_columns(pl.col("id") + 540.0).write_parquet("t.parquet")
    run("fit t.parquet --time time --event event --id id --features x --method knn --k 3 --out m")
    assert run("neighbors m t.parquet")[1].splitlines()[1].startswith("540,540,")
    assert run("predict m t.parquet --times 3")[1].splitlines()[1].startswith("540,3.0,")


def test_dates_with_reasons_give_competing_causes(run):
    rows = competing_table(0, 300).select("x", why="event", joined=pl.date(2024, 1, 1), days="time")
    left = pl.when(pl.col("why") != "none").then(pl.col("joined") + pl.duration(days="days"))
    rows.with_columns(left=left).drop("days").write_csv("d.csv")
    dates = "--start joined --end left --until 2024-01-09"
    assert (
        run(f"fit d.csv {dates} --reason why --causes death relapse --method cox --out m")[0] == 0
    )
    model = sn.load("m")
    assert model.columns.features == ("x",)
    seen = rows.filter(pl.col("days") <= 8)["why"]
    assert (model.training["event"] == "death").sum() == (seen == "death").sum()
    assert run(f"score m d.csv {dates} --reason why")[0] == 0
    assert "Name their column in --reason" in run(f"score m d.csv {dates}")[2]
    assert "Pass that in --given" in run(f"validate m d.csv {dates} --reason why --within 3")[2]
