import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from benchmarks.shapes import TIMES, Simulation
from tests.support import close, competing_table, curve, fit, options_for, refused


@pytest.mark.parametrize(("shape", "leader"), [("linear", "Cox"), ("crossing", "forest kernel")])
def test_the_shares_follow_the_shape_of_the_truth(shape, leader):
    train, test = Simulation(shape, 2500, 8, 0), Simulation(shape, 200, 8, 1)
    model = sn.fit(train.table, time="time", event="event")
    assert model.selection.sort("share")["member"][-1].endswith(leader)
    close(model.selection["share"].sum(), 1)
    errors = [
        test.error(curve(m, TIMES, test.table), TIMES)
        for m in (model, fit(train.table, sn.KNN(kernel="triangle")))
    ]
    assert errors[0] < errors[1]


def test_a_small_table_keeps_every_member_and_a_large_one_few():
    members = fit(Simulation("linear", 60, 4, 0).table, sn.Auto()).selection["member"]
    assert members[:4].to_list() == [
        "adjusted forest kernel",
        "forest kernel",
        "k-NN",
        "boosted Cox",
    ]
    assert len(fit(Simulation("linear", 6000, 4, 0).table, sn.Auto()).selection) == 2


@pytest.mark.parametrize("shape", ["products", "steps", "sparse"])
@pytest.mark.usefixtures("few_trees")
@pytest.mark.one_in(2)
def test_it_beats_each_kind_of_member_alone(shape):
    train, test = Simulation(shape, 2000, 8, 0), Simulation(shape, 300, 8, 1)
    auto, *others = (
        test.error(curve(fit(train.table, method), TIMES, test.table), TIMES)
        for method in (sn.Auto(), sn.Cox(), sn.ForestKernel(), sn.BoostedCox())
    )
    assert auto < min(others)


def test_refits_take_in_the_bias_of_smoothing():
    train, test = Simulation("mixed", 1000, 10, 0), Simulation("mixed", 200, 10, 1)
    model, truth = fit(train.table, sn.KNN(100)), pl.Series(test.survival(np.array([0.5]))[:, 0])
    plain, wide = (model.curves(test.table, [0.5], 0.95, refits=count) for count in (None, 8))
    assert wide.equals(model.curves(test.table, [0.5], 0.95, refits=8))
    assert wide["survival"].equals(plain["survival"])
    assert (wide["std_error"] >= plain["std_error"]).all()
    held = [truth.is_between(each["conf_low"], each["conf_high"]).mean() for each in (plain, wide)]
    assert held[1] > held[0] + 0.1
    with refused("level="):
        model.curves(test.table, [0.5], refits=8)


def test_refits_take_histories_and_causes():
    table = competing_table(0, 80, histories=True, weights=True)
    model = fit(
        table, sn.Cox(1), causes=["death", "relapse"], **options_for(histories=True, weights=True)
    )
    plain, wide = (
        model.incidences(table, [6], 0.9, refits=count)["std_error"] for count in (None, 10)
    )
    assert 1 < wide.mean() / plain.mean() < 1.6


def test_it_names_its_neighbors_and_what_has_none(gbsg2):
    model = fit(gbsg2[0], sn.Auto())
    close(
        model.neighbors(gbsg2[1]).group_by("row").agg(pl.col("weight").sum())["weight"], [1] * 206
    )
    assert "The Cox share has no neighbors" in " ".join(repr(model).split())


def test_the_scale_of_the_weights_does_not_matter(gbsg2):
    train, test = gbsg2
    small, large = (
        fit(train.with_columns(w=scale * pl.col("age").sqrt()), sn.Auto(), weights="w")
        for scale in (2.0**-12, 64)
    )
    close(small.curves(test, [1000], 0.95), large.curves(test, [1000], 0.95))


def test_a_late_row_is_judged_by_every_member():
    """Held since day 0, these values would long have ended the Cox member's curve."""
    rows = sn.start_stop(
        sn.datasets.pbcseq().select("id", "day", "futime", "status", "bili", "albumin", "protime"),
        **{"id": "id", "visit": "day", "time": "futime", "event": "status", "event_value": 2},
    )
    model = sn.fit(rows, entry="start", time="stop", event="event", id="id")
    grave = pl.DataFrame({"bili": [35.0], "albumin": [2.0], "protime": [16.0]})
    rise = model.cumulative_hazard(2400) - model.cumulative_hazard(2000)
    found, expected = grave.select(model.survival(2400, given=2000), (-rise).exp()).row(0)
    close(found, expected)
    assert found < 0.2


def test_summaries_agree_with_its_curves_when_the_baseline_is_thinned():
    table = Simulation("mixed", 2500, 4, 0).table
    model, row = fit(table, sn.Auto()), table.head(1)
    curves = model.curves(row)
    area = np.diff(curves["time"], prepend=0) @ np.append(1, curves["survival"][:-1])
    close(
        row.select(model.risk(), model.rmst(curves["time"][-1])).row(0),
        [curves["cumulative_hazard"].sum(), area],
    )


@pytest.mark.parametrize(
    "options", [{"criterion": "concordance"}, {"censoring": "conditional"}, {"validation": True}]
)
def test_it_takes_the_settings_of_selection(gbsg2, options):
    train, test = gbsg2
    options = {"validation": test} if "validation" in options else options
    selection = fit(train, sn.Auto(), **options).selection
    scores = selection[options.get("criterion", "ibs")]
    assert scores.is_between(0.1, 0.8).all()
    assert not scores.equals(fit(train, sn.Auto()).selection["ibs"])


def test_round_off_from_late_entries_is_never_a_gain():
    rows = sn.start_stop(
        sn.datasets.pbcseq(), id="id", visit="day", time="futime", event="status", event_value=2
    )
    options = {"time": "stop", "entry": "start", "id": "id"}
    options["features"] = ["age", "bili", "albumin", "protime", "edema"]
    train, test = sn.split(rows, id="id")
    auto, cox = (fit(train, each, **options).score(test) for each in (sn.Auto(), sn.Cox()))
    assert auto["concordance"].item() > cox["concordance"].item() - 0.02


def test_trees_that_draw_a_part_of_a_huge_table(monkeypatch, tmp_path):
    train, test = Simulation("crossing", 6000, 4, 0), Simulation("crossing", 300, 4, 1)
    whole = fit(train.table, sn.Auto())
    monkeypatch.setattr("survneighbors.methods.auto._MOST_DRAWS", 1500)
    model = fit(train.table, sn.Auto())
    assert model.leaves().group_by("tree").agg(pl.sum("inbag"))["inbag"].unique().item() == 1500
    errors = [test.error(curve(each, TIMES, test.table), TIMES) for each in (model, whole)]
    assert errors[0] < 1.1 * errors[1]
    monkeypatch.undo()
    model.save(tmp_path / "model")
    again = sn.load(tmp_path / "model")
    for ask in (lambda m: m.curves(test.table[:5], [1], 0.9), lambda m: m.neighbors(test.table[0])):
        assert ask(again).equals(ask(model))
