import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import r_compat
import survneighbors as sn
from r_compat.requirement import rpy2_requirement
from tests.support import close, competing_table, curve, fit, refused

EVERY_KIND = pl.DataFrame(
    {
        "whole number": [1, None, -3],
        "größe": [np.nan, None, 0.1],
        "1`x": ["NA", None, "日本語"],
        "flag": [True, None, False],
        "grade": pl.Series(["low", None, "high"], dtype=pl.Enum(["low", "mid", "high"])),
        "day": [date(1960, 2, 29), None, date(2024, 1, 1)],
        "moment": pl.Series(
            [datetime(2024, 7, 1, 12, 0, 0, 250), None, datetime(1999, 1, 1)]
        ).dt.replace_time_zone("Europe/Paris"),
        "span": [timedelta(days=3, microseconds=7), None, timedelta(0)],
    }
)


@pytest.mark.parametrize("rows", [3, 0])
def test_a_table_goes_there_and_back(needs_r, rows):
    r = needs_r().r
    frame = r_compat.to_r(EVERY_KIND.head(rows))
    assert_frame_equal(r_compat.from_r(frame), EVERY_KIND.head(rows), check_exact=True)
    kinds = ["integer", "numeric", "character", "logical", "factor", "Date", "POSIXct", "difftime"]
    assert list(r("function(d) sapply(d, function(x) class(x)[1])")(frame)) == kinds


def test_rs_own_tables_and_what_cannot_cross(needs_r):
    r = needs_r().r
    assert (
        r_compat.from_r(r("survival::lung"))
        .cast(pl.Float64)
        .equals(sn.datasets.lung().cast(pl.Float64))
    )
    assert r_compat.from_r(r("mtcars"))["row_name"][0] == "Mazda RX4"
    assert r_compat.from_r(r_compat.to_r(pl.DataFrame({"x": [2**40]}))).item() == 2**40
    with refused("would round"):
        r_compat.to_r(pl.DataFrame({"x": [2**60]}))
    with refused("list or a matrix"):
        r_compat.from_r(r("data.frame(x = I(list(1, 2)))"))


def test_our_curves_are_a_survfit(needs_r, gbsg2, method, tmp_path):
    r = needs_r().r
    model, rows = fit(gbsg2[0], method), gbsg2[1].head(2)
    curves, ours = r_compat.to_survfit(model, rows), model.curves(rows, [700, 1500], 0.95)
    summary = r["summary"](curves, times=r("c(700, 1500)"))
    for theirs, column in {"surv": "survival", "std.err": "std_error", "lower": "conf_low"}.items():
        close(list(summary.rx2(theirs)), ours[column])
    r("function(fit, path) { pdf(path); plot(fit); lines(fit[2]); dev.off() }")(
        curves, str(tmp_path / "curves.pdf")
    )
    assert (tmp_path / "curves.pdf").stat().st_size > 4000
    assert r_compat.from_survfit(curves)["stratum"].unique().sort().to_list() == ["row=0", "row=1"]


def test_a_survfit_is_a_long_table(needs_r):
    r = needs_r().r
    table = r_compat.from_survfit(
        r('survfit(Surv(time, status) ~ sex, lung, conf.type = "log-log")')
    )
    ours = (
        sn.datasets.lung()
        .filter(sex=2)
        .select(sn.kaplan_meier("time", pl.col("status") == 2))
        .unnest("kaplan_meier")
    )
    close(table.filter(stratum="sex=2").drop("stratum"), ours)
    two = r_compat.from_survfit(
        r("survfit(coxph(Surv(time, status) ~ age, lung), data.frame(age = c(50, 70)))")
    )
    model = fit(sn.datasets.lung(), sn.Cox(), event="status", event_value=2, features=["age"])
    close(
        two["survival"],
        curve(model, two["time"].unique().sort(), pl.DataFrame({"age": [50, 70]})),
        1e-8,
    )


def test_their_forest_is_a_kernel(needs_r, gbsg2):
    r = needs_r("randomForestSRC").r
    train = (
        gbsg2[0]
        .with_columns(site=pl.int_range(480) % 40 + 100, old=pl.col("age") > 50)
        .with_columns(site=pl.format("s{}", "site"))
    )
    grow = """function(d) {
        d$tgrade <- as.ordered(d$tgrade)
        rfsrc(Surv(time, event) ~ ., d, ntree = 30, membership = TRUE)
    }"""
    forest = r(grow)(r_compat.to_r(train.cast({pl.String: pl.Categorical})))
    leaves = np.array(forest.rx2("membership"))
    proximity = (leaves == leaves[7]).mean(axis=1)
    found = fit(train, r_compat.forest_kernel(forest)).neighbors(train[7]).sort("neighbor")
    close(found["weight"], proximity[proximity > 0] / proximity.sum())


@pytest.mark.parametrize("subjects", [1, 2])
def test_r_plots_the_cumulative_hazard(needs_r, gbsg2, subjects):
    r = needs_r().r
    model, rows = fit(gbsg2[0], sn.KNN(40)), gbsg2[1].head(subjects)
    draw = """function(fit) {
        pdf(NULL); on.exit(dev.off())
        plot(fit, fun = "cumhaz", conf.int = TRUE)
        lines(fit[1], cumhaz = TRUE, conf.int = TRUE)
        plot(fit, cumhaz = TRUE)$y
    }"""
    ends = r(draw)(r_compat.to_survfit(model, rows))
    close(list(ends), curve(model, [gbsg2[0]["time"].max()], rows, "cumulative_hazard"))


def test_na_as_a_level_or_a_name(needs_r):
    r = needs_r().r
    frame = r("""data.frame(
        last = addNA(factor(c("b", NA, "NA"), c("b", "NA", "c"))),
        first = factor(c(NA, "a", "b"), c(NA, "a", "b"), exclude = NULL, ordered = TRUE),
        only = addNA(factor(c(NA, NA, NA)))
    )""")
    table = r_compat.from_r(frame)
    assert table.rows() == [("b", None, None), (None, "a", None), ("NA", "b", None)]
    assert table["last"].dtype == pl.Enum(["b", "NA", "c"])
    assert r_compat.from_r(r("setNames(data.frame(1, 2), c('a', NA))")).columns == ["a", "NA"]


@pytest.mark.parametrize("place", ["globalenv()", "attach(NULL, name = 'mine')"])
def test_the_users_r_functions_mask_none_of_ours(needs_r, gbsg2, place):
    r = needs_r().r
    names = "c('concordance', 'Surv', 'survfit', 'coxph', 'coef', 'residuals', 'aeqSurv')"
    model = fit(gbsg2[0].head(80), sn.Cox(penalty=0.1), features=["age", "pnodes"])
    before = repr(r_compat.crosscheck(model, gbsg2[1].head(20)))
    home = r(f"c({place})")[0]
    r(f"function(home) for (name in {names}) home[[name]] <- function(...) stop('masked')")(home)
    try:
        assert repr(r_compat.crosscheck(model, gbsg2[1].head(20))) == before
    finally:
        r(f"function(home) rm(list = {names}, envir = home)")(home)
        r("if ('mine' %in% search()) detach('mine')")


def test_a_second_thread_is_told_to_use_the_first(needs_r):
    frame = needs_r().r("data.frame(x = 1.5)")
    with ThreadPoolExecutor(1) as pool:
        for function, argument in ((r_compat.to_r, EVERY_KIND), (r_compat.from_r, frame)):
            with pytest.raises(r_compat.RUnavailable, match="started by another thread"):
                pool.submit(function, argument).result()
    assert r_compat.from_r(frame).item() == 1.5


def test_processes_started_after_r_run_the_same_python(needs_r):
    needs_r()
    script = "import sys; print(sys.version)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == sys.version


def test_r_4_6_needs_a_newer_rpy2():
    assert [rpy2_requirement((4, minor)) for minor in (5, 6)] == ["rpy2>=3.6", "rpy2>=3.6.7"]


@pytest.mark.parametrize("method", [sn.KNN(40), sn.Cox()], ids=repr)
@pytest.mark.parametrize("subjects", [1, 2])
def test_competing_risks_cross_as_a_multistate_survfit(needs_r, method, subjects):
    r = needs_r().r
    table = competing_table(0, 120).select("time", "event", "x")
    model = fit(table, method, causes=["death", "relapse"])
    survfit = r_compat.to_survfit(model, table.head(subjects))
    expected = model.incidences(table.head(subjects), [5], 0.95)
    at_five = r("""function(fit) {
        pdf(NULL); plot(fit); dev.off(); t(summary(fit, times = 5)$pstate)[-1, ] }""")
    close(np.ravel(at_five(survfit), "F"), expected["incidence"])
    back = r_compat.from_survfit(survfit).filter(pl.col("time") <= 5)
    last = back.group_by([*back.columns[: subjects - 1], "cause"], maintain_order=True).last()
    close(last["incidence", "std_error"], expected["incidence", "std_error"])


def test_rs_multistate_survfit_equals_aalen_johansen(needs_r):
    r = needs_r().r
    table = competing_table(1, 120)
    theirs = r("""function(d) survival::survfit(survival::Surv(
        time, factor(event, c("none", "death", "relapse"))) ~ 1, d, conf.type = "log-log")""")
    theirs = r_compat.from_survfit(theirs(r_compat.to_r(table)))
    ours = table.select(sn.aalen_johansen("time", "event", ["death", "relapse"])).unnest(
        "aalen_johansen"
    )
    assert theirs["cause"].equals(ours["cause"])
    assert theirs.columns == ours.columns
    close(theirs.drop("cause").fill_null(0), ours.drop("cause"), 1e-9)


def test_recurrent_events_are_andersen_and_gills(needs_r):
    """R fits its own copy of the table, as its users would."""
    theirs = needs_r().r("""
        fit <- coxph(Surv(tstart, tstop, status) ~ treat + age, cgd, cluster = id, eps = 1e-11)
        curve <- survfit(fit, data.frame(treat = c("placebo", "rIFN-g"), age = 15))
        c(coef(fit), sqrt(diag(vcov(fit))), summary(curve, times = c(100, 300))$cumhaz)
    """)
    roles = {"entry": "tstart", "time": "tstop", "event": "status", "cluster": "id"}
    model = sn.fit(sn.datasets.cgd(), sn.Cox(), features=["treat", "age"], **roles)
    curves = model.curves({"treat": ["placebo", "rIFN-g"], "age": [15, 15]}, [100, 300])
    table = model.coefficients()
    close(
        [*table["coefficient"], *table["std_error"], *curves["cumulative_hazard"]],
        list(theirs),
        1e-9,
    )


def test_a_careful_cox_model_is_what_r_fits_to_its_own_table(needs_r):
    theirs = needs_r().r("""
        deaths <- subset(colon, etype == 2)
        k <- quantile(deaths$age, c(0.05, 0.35, 0.65, 0.95))
        fit <- coxph(Surv(time, status) ~ rx * sex + splines::ns(age, knots = k[2:3],
            Boundary.knots = k[-(2:3)]) + strata(extent, node4), deaths, eps = 1e-11)
        curve <- summary(survfit(fit, deaths[1:2, ]), times = 1000)
        c(summary(fit)$logtest[1], cox.zph(fit)$table[, "chisq"], curve$surv, curve$std.err)
    """)
    deaths = sn.datasets.colon().filter(etype=2)
    method = sn.Cox(strata=["extent", "node4"], splines="age", interactions=[("rx", "sex")])
    model = sn.fit(deaths, method, time="time", event="status", features=["rx", "sex", "age"])
    tests, curves = model.tests()["statistic"], model.curves(deaths.head(2), [1000], 0.95)
    ours = [tests[0], *tests[-4:], tests[-5], *curves["survival"], *curves["std_error"]]
    close(ours, list(theirs), 1e-9)
    at_risk = r_compat.from_survfit(r_compat.to_survfit(model, deaths.head(2)))["n_risk"]
    assert at_risk[0] == len(deaths.filter(extent=3, node4=1))


def test_groups_are_checked_in_one_call(needs_r):
    asked = {"time": "time", "event": "cens", "group": "tgrade", "strata": "horTh"}
    checks = r_compat.crosscheck_groups(sn.datasets.gbsg2().to_pandas(), t=1000, **asked)
    assert checks["status"].to_list() == ["pass"] * 3
