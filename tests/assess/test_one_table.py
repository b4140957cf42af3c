"""Validation by cross-validation, and by the groups of a column."""

import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.support import close, competing_table, fit, refused, warned


def cohort(rows, seed, noise=0, effect=0.8):
    generator = np.random.default_rng(seed)
    x, site = generator.normal(size=(1 + noise, rows)), generator.integers(3, size=rows)
    event = generator.exponential(1 / (0.5 * np.exp(effect * x[0])))
    end = generator.exponential(3, rows)
    outcome = {"time": np.minimum(event, end), "event": event < end}
    return pl.DataFrame({**{f"x{at}": each for at, each in enumerate(x)}, "site": site, **outcome})


def estimates(table):
    return dict(table["measure", "estimate"].rows())


@pytest.mark.filterwarnings("ignore:The risk is exactly 0 or 1")
def test_an_overfitted_model_shows_it_as_new_rows_do():
    model = fit(rows := cohort(500, 0, noise=80), sn.Cox())
    own, new = (estimates(model.validate(each, 1)) for each in (None, cohort(20_000, 1, noise=80)))
    with warned("training rows, which flatters it"):
        apparent = estimates(model.validate(rows, 1))
    assert own["calibration_slope"] < 0.7 < 0.85 < apparent["calibration_slope"]
    # Three standard errors of 500 rows.
    assert abs(own["auc"] - new["auc"]) < 0.08
    close(own["brier"], model.brier(times=[1])["brier"].item())
    close(own["auc"], model.auc(times=[1])["auc"].item(), 0.002)


def test_the_folds_own_rates_do_not_pass_for_a_ranking():
    model = fit(cohort(300, 0).with_columns(x0=0.0).drop("site"), sn.Radius(1.0))
    with warned("no calibration_slope.*do not vary"):
        found = estimates(model.validate(t=1))
    assert found["auc"] == found["concordance"] == 0.5


@pytest.mark.parametrize("ask", ["score", "brier", "auc", "calibration"])
def test_scoring_the_training_rows_warns(ask):
    model = fit(rows := cohort(100, 0), sn.Cox())
    with warned("training rows, which flatters it"):
        getattr(model, ask)(rows)


def test_each_group_is_validated_as_its_own_table():
    model, rows = fit(cohort(500, 0), sn.Cox()), cohort(900, 1)
    ward = pl.col("site").replace_strict({0: "z", 1: "a", 2: None}).cast(pl.Enum(["z", "n", "a"]))
    rows = rows.with_columns(ward=ward, risk=1 - model.survival(1))
    found = model.validate(rows, 1, by="ward")
    assert found["ward"].unique(maintain_order=True).to_list() == ["z", "a", None]
    for site, block in enumerate(found.partition_by("ward")):
        assert block.drop("ward").equals(model.validate(rows.filter(site=site), 1))
    plain = sn.validate(rows, time="time", event="event", risk="risk", t=1, by="ward")
    close(plain[:, 2:], found[:, 2:], 1e-7)


def test_each_cluster_is_left_out_in_turn():
    rows = cohort(900, 0).with_columns(pl.col("time") * (1 + pl.col("site")))
    with warned("only 3 clusters"):
        found = fit(rows, sn.Cox(), cluster="site").validate(t=1, by="site")
    for site in range(3):
        others = fit(rows.filter(pl.col("site") != site), sn.Cox(), features=["x0"])
        close(
            found.filter(site=site)[:, 2:], others.validate(rows.filter(site=site), 1)[:, 1:], 1e-7
        )


def test_counts_are_validated_like_their_copies():
    rows = cohort(4000, 0).select(pl.col("x0").round(), (pl.col("time") * 20).ceil(), "event")
    counts = rows.group_by(pl.all(), maintain_order=True).len("n")
    ours, theirs = (
        fit(table, sn.Forest(20), **options).validate(t=20).filter(measure="auc").row(0)[1:]
        for table, options in ((counts, {"weights": "n"}), (rows, {}))
    )
    close(ours, theirs, 0.01)
    close(ours[2] - ours[1], theirs[2] - theirs[1], 0.002)


def test_start_stop_rows_and_causes_are_validated_from_a_landmark():
    rows = competing_table(0, 900, histories=True)
    options = {"entry": "start", "id": "id", "causes": ["death", "relapse"]}
    model = fit(rows, sn.Cox(), features=["x", "kind"], **options)
    own = model.validate(given=4, within=5, by="kind")
    assert own.columns[:3] == ["kind", "cause", "measure"]
    with warned("flatters"):
        apparent = model.validate(rows, given=4, within=5, by="kind")
    close(*(each.filter(measure="null_brier")["estimate"] for each in (own, apparent)))


def test_a_column_that_cannot_make_groups_is_refused():
    model = fit(rows := cohort(300, 0), sn.Cox(), features=["x0"])
    with refused("by='site' is not among the columns that the model has kept"):
        model.validate(t=1, by="site")
    with refused("has 300 values"):
        model.validate(t=1, by="x0")
    with refused("name of an output column"):
        model.validate(rows.with_columns(estimate=1), 1, by="estimate")


def test_the_limits_of_e50_are_not_above_those_of_e90():
    for seed in range(30):
        rows = cohort(219, seed).with_columns(risk=1 - (-0.5 * (0.8 * pl.col("x0")).exp()).exp())
        table = sn.validate(rows, time="time", event="event", risk="risk", t=1)
        assert (np.diff(table[-2:, 1:].to_numpy(), axis=0) >= 0).all()
