import subprocess
import sys
from dataclasses import replace

import polars as pl
import pytest

import r_compat
import survneighbors as sn
from r_compat import session
from r_compat.checks import suite
from r_compat.checks.answers import Replay
from r_compat.checks.suite import run_suite
from r_compat.requirement import rpy2_requirement
from survneighbors.scores.censoring import Censoring
from survneighbors.trees import training
from tests.support import DATA, close, fit

DEBIAN_PACKAGES = ("prodlim", "pec", "riskRegression", "cmprsk", "ranger")


def failures(checks):
    return set(checks.filter(status="fail")["quantity"])


@pytest.mark.all_trees
def test_we_agree_with_rs_recorded_answers_on_the_first_tables(monkeypatch):
    # The answers come in the order of the questions, so no table in between can be left out.
    first = list(suite._cases())[:3]
    monkeypatch.setattr(suite, "_cases", lambda: first)
    monkeypatch.setattr(suite, "cox_cases", list)
    checks = run_suite(Replay(DATA / "r_answers.json.gz"))
    assert set(checks["status"]) == {"pass"}


@pytest.mark.all_trees
@pytest.mark.further_case
def test_we_agree_with_rs_recorded_answers():
    checks = run_suite(Replay(DATA / "r_answers.json.gz"))
    assert checks.filter(pl.col("status") != "pass").rows() == []
    packages = {reference.partition("::")[0] for reference in checks["reference"]}
    assert packages == {"stats", "survival", "randomForestSRC", *DEBIAN_PACKAGES}


def test_the_command_passes_live(needs_r):
    needs_r(*DEBIAN_PACKAGES)
    done = subprocess.run([sys.executable, "-m", "r_compat"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(
        "randomForestSRC" in line for line in done.stdout.splitlines() if "┆ skipped" in line
    )


def test_the_command_fails_when_a_check_does(needs_r, monkeypatch):
    needs_r()
    from r_compat import __main__ as command

    monkeypatch.setattr(
        command, "run_suite", lambda _: pl.DataFrame({"status": ["pass", "fail"], "reason": ""})
    )
    assert command.main([]) == 1


@pytest.mark.parametrize(
    ("call", "column", "quantity"),
    [
        ("curves", "survival", "survival"),
        ("neighbors", "weight", "neighbors' weights"),
        ("risk_sets", "n_risk", "risk sets"),
        ("score", "ibs", "IBS"),
    ],
)
def test_a_perturbed_result_fails(needs_r, gbsg2, monkeypatch, call, column, quantity):
    needs_r("prodlim", "pec")
    model = fit(gbsg2[0].head(80), sn.KNN(20, "triangle"))
    assert not failures(r_compat.crosscheck(model, gbsg2[1].head(30), rows=3))
    true = getattr(model, call)
    monkeypatch.setattr(
        model, call, lambda *a, **k: true(*a, **k).with_columns(pl.col(column) * (1 - 1e-6))
    )
    assert quantity in failures(r_compat.crosscheck(model, gbsg2[1].head(30), rows=3))


def test_a_wrong_censoring_curve_fails(needs_r, gbsg2, monkeypatch):
    needs_r("prodlim", "pec", "riskRegression")
    monkeypatch.setattr(Censoring, "before", Censoring.at)
    table = gbsg2[0].with_columns(pl.col("time") // 200 + 1)
    assert {"IBS", "Brier score"} <= failures(
        r_compat.crosscheck(fit(table, sn.KNN(50)), table, rows=1)
    )


@pytest.mark.parametrize(
    ("packages", "quantity"),
    [
        ((), "root split has the best log-rank statistic"),
        (("randomForestSRC",), "partitions, up to tied statistics"),
    ],
)
def test_a_wrong_tree_fails(needs_r, gbsg2, monkeypatch, packages, quantity):
    needs_r(*packages)
    grow = training._grow_tree

    def askew(inputs, *rest):
        nodes, counts = grow(inputs, *rest)
        nodes.threshold[0] = 1.5 * nodes.threshold[0] + 5
        return nodes, counts

    table = gbsg2[0].head(150).select("time", "event", "pnodes", "progrec")
    model = fit(table, sn.Forest(5))
    monkeypatch.setattr(training, "_grow_tree", askew)
    assert quantity in failures(r_compat.crosscheck(model, table, rows=1))


def test_tied_split_statistics_are_recognized(needs_r, gbsg2):
    needs_r("randomForestSRC")
    # The twin splits the in-bag rows alike, but not the last ten, which no tree draws.
    table = gbsg2[0].head(150).select("time", "event", "pnodes")
    table = table.with_columns(twin=pl.when(pl.int_range(150) < 140).then("pnodes").otherwise(40))
    checks = r_compat.crosscheck(fit(table, sn.Forest(5)), table, rows=1)
    assert checks.filter(quantity="partitions, up to tied statistics")["status"].item() == "pass"


def test_names_and_labels_are_never_run_as_code(needs_r, gbsg2):
    needs_r()
    code = 'a`); stop("ran"); (`b'
    table = (
        gbsg2[0]
        .head(90)
        .with_columns(pl.col("horTh").replace("no", code), time=pl.duration(days="time"))
    )
    table = table.rename({"age": code, "tsize": "größe 1", "time": "^t.*$"})
    checks = r_compat.crosscheck(fit(table, sn.KNN([8, 30]), time="^t.*$"), table, rows=4)
    assert not failures(checks)
    assert "survival" in checks.filter(status="pass")["quantity"]


def test_what_cannot_be_checked_is_skipped_with_its_reason(needs_r, gbsg2):
    needs_r()
    model = fit(
        gbsg2[0].select("time", "event", "age"),
        replace(sn.KNN(9), metric=lambda a, b: abs(a.to_numpy() - b.to_numpy().T)),
    )
    checks = r_compat.crosscheck(model, gbsg2[1].select("age"))
    reasons = dict(checks.filter(status="skipped")["quantity", "reason"].rows())
    assert "distance function" in reasons["curves"]
    assert "no outcomes" in reasons["concordance"]
    with pytest.raises(r_compat.RUnavailable, match=r'install.packages\("absent"\)'):
        session.package_version("absent")


@pytest.mark.parametrize(
    ("version", "error", "message"),
    [
        (None, None, "R was not found"),
        ((4, 5), ModuleNotFoundError(name="rpy2"), 'not installed.*"rpy2>=3.6"'),
        ((4, 2), ImportError("undefined symbol: R_getVar"), r'does not fit R 4.2.*"rpy2==3.5.17"'),
    ],
)
def test_a_broken_set_up_names_its_cure(monkeypatch, version, error, message):
    def fail(_):
        raise error

    monkeypatch.setattr(session, "r_version", lambda: version)
    monkeypatch.setattr(session, "import_module", fail)
    with pytest.raises(r_compat.RUnavailable, match=message):
        session.robjects.__wrapped__()
    assert rpy2_requirement((4, 4)) == "rpy2==3.5.17"


def test_another_cohort_scores_as_in_riskregression(needs_r):
    r = needs_r("riskRegression", "prodlim").r
    rotterdam, gbsg = (r_compat.from_r(r(f"survival::{name}")) for name in ("rotterdam", "gbsg"))
    rotterdam = rotterdam.with_columns(
        event=pl.max_horizontal("recur", "death"),
        time=pl.when(pl.col("recur") == 1).then("rtime").otherwise("dtime"),
    )
    gbsg = gbsg.rename({"rfstime": "time", "status": "event"})
    model = fit(rotterdam, sn.Cox(), features=["age", "nodes", "pgr", "grade"])
    close(
        [model.brier(gbsg, [1825])[0, 1], model.auc(gbsg, [1825])[0, 1]], [0.232641, 0.677468], 1e-6
    )
    assert not failures(r_compat.crosscheck(model, gbsg, rows=1))


def test_a_model_of_format_1_is_still_checked(needs_r):
    needs_r()
    model = sn.load(DATA / "models" / "format-1" / "Auto.model")
    checks = r_compat.crosscheck(model, model.training.head(12), rows=3)
    assert "survival" in checks.filter(status="pass")["quantity"]
    assert not failures(checks)


def test_default_forests_pass_on_veteran_and_a_blind_one_fails(needs_r, monkeypatch):
    table = r_compat.from_r(needs_r("ranger").r("survival::veteran"))
    model = fit(table, sn.Forest(5), event="status")
    assert not failures(r_compat.crosscheck(model, table, rows=1))
    monkeypatch.setattr("survneighbors.trees.leaf_sizes.default_min_leaf", len)
    assert "default forests' concordance" in failures(r_compat.crosscheck(model, table, rows=1))
