from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import r_compat
import survneighbors as sn
from tests.support import close, curve, fit, refused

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
        .cast({"site": pl.String})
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
