import pickle

import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from survneighbors.sklearn import SurvivalEstimator
from tests.support import START_STOP, close, competing_table, fit, random_table, refused, warned

COLON = (
    sn.datasets.colon().filter(etype=2).select("time", "rx", "age", "sex", "extent", event="status")
)
NO_MEN_ON_LEV = COLON.filter((pl.col("rx") != "Lev") | (pl.col("sex") == 0))
STRATIFIED = sn.Cox(strata="kind")


def table(rows=150):
    return random_table(0, rows).select("time", "event", "x", "kind")


@pytest.mark.parametrize("causes", [None, ["death", "relapse"]])
def test_copies_in_strata_of_their_own_have_the_same_curves(causes):
    """One copy's times are stretched, which no stratum but its own can see."""
    rows = (competing_table if causes else random_table)(0, 80, histories=True)
    later = rows.with_columns(pl.col("start", "time") * 1.5, pl.col("id") + 100, site=2)
    options = {"features": ["x"], "causes": causes, "tail": "weibull", **START_STOP}
    both = fit(pl.concat([rows.with_columns(site=1), later]), sn.Cox(strata="site"), **options)
    plain = fit(rows, sn.Cox(), **options)
    close(both.coefficients()["std_error"] * 2**0.5, plain.coefficients()["std_error"])
    ask = sn.Model.incidences if causes else sn.Model.curves
    name, few = "incidence" if causes else "survival", pl.col("id") % 100 < 5
    expected = ask(plain, rows.filter(few), [4, 9], given=2)[name]
    close(ask(both, rows.filter(few).with_columns(site=1.0), [4, 9], given=2)[name], expected)
    close(ask(both, later.filter(few), [6, 13.5], given=3)[name], expected)


def test_a_single_stratum_is_no_stratum():
    rows = table().with_columns(kind=pl.lit("a"))
    one, none = (fit(rows, each, features=["x"], tail="weibull") for each in (STRATIFIED, sn.Cox()))
    ours, plain = (each.curves(rows.head(3), [2, 7, 30], 0.95) for each in (one, none))
    close(ours, plain)
    close(one.score(), none.score())


def test_a_coarsened_baseline_keeps_each_stratum_at_its_times():
    generator = np.random.default_rng(0)
    site, x = generator.integers(4, size=3000), generator.normal(size=3000)
    rows = pl.DataFrame(
        {"time": generator.exponential(1 + site), "event": True, "x": x, "site": site}
    )
    model = fit(rows, sn.Cox(strata="site"))
    estimator = pickle.loads(pickle.dumps(model._predictor.estimator))
    estimator.coarsen()
    queries, kept = estimator.sample.queries().take(slice(20)), estimator.event_places
    assert len(kept) < 1100
    whole = model._predictor.estimator.forecast(queries).at(kept[None])
    close(estimator.forecast(queries).at(kept[None]), whole)


def test_a_stratums_tail_goes_on_at_its_own_rate():
    generator = np.random.default_rng(0)
    site = generator.integers(2, size=6000)
    time = generator.exponential(1 / (0.2 + site))
    rows = pl.DataFrame({"time": time.clip(max=1), "event": time < 1, "site": site})
    model = fit(
        rows.with_columns(x=generator.normal(size=6000)), sn.Cox(strata="site"), tail="weibull"
    )
    found = model.predict({"site": [0, 1], "x": [0, 0]}, within=0.5, given=1)[:, 1].to_numpy()
    late = rows.filter(pl.col("time") > 0.5).group_by("site")
    rates = late.agg(pl.sum("event") / (pl.col("time") - 0.5).sum()).sort("site")["event"]
    close(np.log(found[1]) / np.log(found[0]), rates[1] / rates[0], 0.02)


@pytest.mark.parametrize("missing", ["drop", "impute", "learn"])
def test_a_stratum_is_never_imputed(missing):
    rows = table().with_columns(pl.when(pl.int_range(pl.len()) > 1).then("kind"))
    with warned("Dropped 2 of 150 rows for a missing feature or stratum"):
        model = fit(rows, STRATIFIED, missing=missing)
    new = pl.DataFrame({"x": 0.0, "kind": ["a", "z", None]})
    with warned("'z', which no training row had. A stratum is never imputed"):
        assert new.select(model.survival(3))["survival"].is_null().to_list() == [False, True, True]
    assert model.residuals()["residual"].is_null().arg_true().to_list() == [0, 1]


def test_enough_blanks_are_a_stratum_of_their_own():
    rows = table()
    blank = rows.with_columns(pl.col("kind").replace("c", None))
    model, plain = fit(blank, STRATIFIED, missing="learn"), fit(rows, STRATIFIED)
    close(model.predict(blank, [5]), plain.predict(rows, [5]))


def test_a_new_combination_is_a_new_stratum():
    rows = table().with_columns(old=(pl.col("kind") == "a") & (pl.col("x") > 0))
    model = fit(rows, sn.Cox(strata=["kind", "old"]))
    assert model.columns.features == ("x",)
    assert repr(sn.fit(rows, model.method, **vars(model.columns))) == repr(model)
    with refused("Stratum 'kind, old' has 'b, true', which no training row had"):
        model.predict({"x": 0, "kind": "b", "old": True}, [3])


def test_commas_do_not_join_two_strata():
    parts = {"one": ["a, b", "a"] * 75, "two": ["c", "b, c"] * 75}
    assert "strata     2, by" in repr(
        fit(table().hstack(pl.DataFrame(parts)), sn.Cox(strata=list(parts)))
    )


def test_thin_strata_draw_warnings():
    rows = table().with_columns(event=pl.col("event") & (pl.col("kind") != "c"))
    with warned("No row of the strata 'c' has an event"):
        model = fit(rows.filter((pl.col("kind") != "b") | (pl.col("time") < 6)), STRATIFIED)
    with warned("stratum 'b' end at time 5"):
        model.curves({"x": 0, "kind": "b"}, [8])
    first = pl.DataFrame({"time": [0.5], "event": True, "x": 0.0, "kind": "a", "start": 0.0})
    late = table().with_columns(pl.col("time") + 2.0, start=(pl.col("kind") == "a") * 1.0)
    with warned("stratum 'a'. A curve falls to 0 at time 0.5"):
        fit(pl.concat([first, late]), STRATIFIED, entry="start")


def test_a_spline_finds_a_bend_and_is_straight_outside():
    generator = np.random.default_rng(0)
    x = generator.uniform(-2, 2, 5000)
    rows = pl.DataFrame({"time": generator.exponential(np.exp(-(x**2) / 2)), "event": True, "x": x})
    model = fit(rows, sn.Cox(splines="x"))
    at = pl.DataFrame({"x": [0.0, -1.5, 1, 3, 4, 5]})
    log_risk = np.log(at.select(model.cumulative_hazard(0.5)).to_numpy()[:, 0])
    close(log_risk[1:3] - log_risk[0], [1.125, 0.5], 0.1)
    close(np.diff(log_risk[3:], 2), 0)
    assert sn.contrast(model, fit(rows, sn.Cox()))["conf_low"][0] > 0


def test_an_interaction_is_a_product_of_columns():
    model = fit(COLON, sn.Cox(interactions=[("rx", "age")]), features=["rx", "age"])
    products = {arm: pl.col("age") * (pl.col("rx") == arm) for arm in ("Lev", "Lev+5FU")}
    plain = fit(COLON.drop("sex", "extent").with_columns(**products), sn.Cox())
    assert model.coefficients()["term"][-2:].to_list() == ["rx=Lev:age", "rx=Lev+5FU:age"]
    close(model.coefficients()[:, 1:], plain.coefficients()[:, 1:], 1e-8)


def test_tests_of_effects_do_not_depend_on_the_coding():
    method = sn.Cox(splines="age", interactions=("age", "rx"))
    recoded = COLON.with_columns(pl.col("rx").cast(pl.String), age=2000 - pl.col("age"))
    ours, theirs = (fit(each, method).tests().head(12) for each in (COLON, recoded))
    assert ours["feature"][:6].to_list() == [None, "rx", "age", "sex", "extent", "age:rx"]
    assert ours["df"][:6].to_list() == [13, 8, 9, 1, 1, 6]
    close(ours[:, 2:], theirs[:, 2:], 1e-6)


def test_only_wald_allows_for_sampling_weights():
    model = fit(random_table(0, 150, weights=True), sn.Cox(), features=["x"], weights="w")
    with warned("Only the Wald tests"):
        tests = model.tests().drop_nulls("statistic")
    assert tests["test"].to_list() == ["wald", "wald"]
    close(tests["p_value"], model.coefficients()["p_value"][0])


def test_too_many_terms_for_the_information_draw_a_warning():
    rows, method = COLON.head(60).with_row_index("id"), sn.Cox(splines="age")
    with warned(f"5 terms, and information worth only {rows['event'].sum()} events"):
        fit(rows, method, features=["rx", "age"])
    fit(rows.with_columns(count=4), method, features=["rx", "age"], weights="count")
    with warned("probably overfitted"):
        fit(pl.concat([rows] * 4), method, features=["rx", "age"], cluster="id")


def test_a_stratified_model_writes_a_report(tmp_path):
    train, test = sn.split(COLON)
    model = fit(train, sn.Cox(strata="sex", splines="age"))
    model.report(test, tmp_path / "report.html", 1000)
    assert "sex = 1" in (tmp_path / "report.html").read_text("utf-8")


def test_a_printed_model_shows_its_coefficients():
    model = fit(COLON, sn.Cox(strata="extent"))
    ratio, low, high = model.coefficients().row(1)[-3:]
    for text in (repr(model), model._repr_html_()):
        assert f"{ratio:.2f} ({low:.2f} to {high:.2f})" in text


def test_one_methods_stratum_is_anothers_feature():
    options = {"time": "time", "event": "event", "features": ["rx", "sex"], "repeats": 1}
    both = sn.compare(COLON, [sn.Cox(), sn.Cox(strata="sex")], **options)
    alone = sn.compare(COLON, [sn.Cox(strata="sex")], **options | {"features": ["rx"]})
    assert both["ibs"][0] != both["ibs"][1] == alone["ibs"][0]


def test_methods_are_compared_on_the_rows_that_all_can_predict():
    rows = COLON.with_columns(site=pl.when(pl.col("time") < 200).then("time").otherwise(0))
    options = {"time": "time", "event": "event", "features": ["rx"], "repeats": 1}
    with warned("No method is scored on those"):
        both = sn.compare(rows, [sn.Cox(), sn.Cox(strata="site")], **options)
    assert both["ibs"][0] < sn.compare(rows, [sn.Cox()], **options)["ibs"][0] - 0.002


def test_scikit_learn_takes_a_stratum_in_any_place():
    y = np.rec.fromarrays([COLON["event"].to_numpy() > 0, COLON["time"].to_numpy()])
    x = COLON["sex", "age"].to_numpy()
    model = fit(COLON, sn.Cox(strata="sex"), features=["age"])
    found = SurvivalEstimator(sn.Cox(strata="x0")).fit(x, y).predict(x)
    close(found, COLON.select(model.risk())["risk"])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: fit(COLON, sn.Cox(splines="extent")), "too few distinct values for a spline"),
        (lambda: fit(COLON, sn.Cox(splines="rx")), "'rx' is a category"),
        (lambda: fit(COLON, sn.Cox(splines="aeg")), "'aeg', which is no feature"),
        (lambda: fit(COLON, sn.Cox(strata="sex"), features=["sex", "age"]), "both a stratum and"),
        (lambda: fit(COLON, sn.Cox(strata="sex", interactions=("sex", "age"))), "Nor is a stratum"),
        (lambda: fit(COLON, sn.Cox(strata="time")), "is the outcome"),
        (lambda: fit(COLON, sn.Cox(strata="site")), "lacks the strata column 'site'"),
        (
            lambda: fit(COLON.with_columns(s="sex"), sn.Cox(strata="s")),
            "'sex' are collinear.*stratum",
        ),
        (lambda: sn.Cox(interactions=["age"]), "pairs of two different features"),
        (lambda: sn.Cox(interactions=[("age", "age")]), "pairs of two different features"),
        (lambda: fit(NO_MEN_ON_LEV, sn.Cox(interactions=("rx", "sex"))), "levels that never meet"),
        (
            lambda: fit(COLON.with_columns(pl.col("sex").replace(0, None)), sn.Cox(strata="sex")),
            "never imputed",
        ),
        (lambda: sn.Cox(strata=3), "a column's name"),
        (lambda: fit(COLON, sn.Cox(1)).tests(), "Fit with penalty=0"),
        (lambda: fit(COLON, sn.Cox(1)).residuals("schoenfeld"), "Fit with penalty=0"),
        (lambda: fit(COLON, sn.Cox()).residuals("score"), "Use one of 'martingale'"),
        (lambda: fit(COLON, sn.KNN(9)).tests(), "KNN has no tests"),
    ],
)
def test_bad_input_is_refused(ask, message):
    with refused(message):
        ask()
