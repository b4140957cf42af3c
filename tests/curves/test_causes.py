import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings

import survneighbors as sn
from tests import plain
from tests.support import (
    KINDS,
    METHODS,
    SEEDS,
    close,
    competing_table,
    fit,
    options_for,
    outcomes,
    random_table,
    refused,
    warned,
)

CAUSES = ["death", "relapse"]
ABLE = {name: method for name, method in METHODS.items() if name != "CDFReg"}
every_method = pytest.mark.parametrize("method", ABLE.values(), ids=ABLE.keys())
BY_HAND = outcomes("1 2 2 3 4", event=[1, 2, 1, 0, 2])


def codes(table):
    return table["event"].replace_strict(["none", *CAUSES], [0, 1, 2]).to_numpy()


def opposed(seed, rows):
    """x raises the hazard of cause 1 by as much as it lowers that of cause 2; z is noise."""
    generator = np.random.default_rng(seed)
    x, time, end = generator.uniform(size=rows), *generator.exponential([[1], [3]], (2, rows))
    event = (2 - (generator.random(rows) < x)) * (time < end)
    return pl.DataFrame(
        {"x": x, "z": generator.normal(size=rows), "time": np.minimum(time, end), "event": event}
    )


def test_worked_by_hand():
    model = fit(BY_HAND, sn.KNN(5), causes=[1, 2])
    table = model.incidences(BY_HAND.head(1), [0, 2, 4])
    assert table.columns == ["row", "cause", "time", "incidence"]
    assert table["cause"].to_list() == [1, 1, 1, 2, 2, 2]
    close(table["incidence"], [0, 0.4, 0.4, 0, 0.2, 0.6])
    found = BY_HAND.head(1).select(
        model.survival(2),
        model.incidence(2, cause=1, given=1),
        model.cumulative_hazard(4, cause=2),
        model.risk([2, 4], cause=2),
    )
    close(found.row(0), [0.4, 0.25, 1.25, 0.8])
    assert model.risk_sets(BY_HAND.head(1)).filter(time=2).drop("row").rows() == [
        (1, 2, 4, 1, 0),
        (2, 2, 4, 1, 0),
    ]
    overall = BY_HAND.select(sn.aalen_johansen("time", "event", [1, 2])).unnest("aalen_johansen")
    close(overall["incidence"], [0.2, 0.4, 0.4, 0.4, 0, 0.2, 0.2, 0.6])


@settings(max_examples=20)
@given(SEEDS, KINDS)
def test_incidences_and_errors_follow_from_the_neighbors(seed, kind):
    table, times = competing_table(seed, **kind), [0, 3, 7, 13]
    model = fit(table, sn.KNN(20, "triangle"), causes=CAUSES, **options_for(**kind))
    query, weight = table.head(1).with_columns(x=0.1), np.zeros(len(table))
    found = model.neighbors(query)
    weight[found["neighbor_row" if kind["histories"] else "neighbor"]] = found["weight"]
    rows = *plain.arrays(table, histories=kind["histories"])[:2], codes(table)
    for (t, which), line in zip(
        ((t, which) for which in (1, 2) for t in times),
        model.incidences(query, times, 0.95).rows(named=True),
        strict=True,
    ):

        def estimate(weights, t=t, which=which):
            return plain.incidence(*rows, weights, t, which)

        close(line["incidence"], estimate(weight))
        close(
            line["std_error"] ** 2,
            plain.jackknife(estimate, weight, table["id"].to_numpy()) ** 2,
            1e-12,
        )


@every_method
@pytest.mark.parametrize("histories", [False, True])
@pytest.mark.usefixtures("few_trees")
@pytest.mark.one_in(3)
def test_every_method_sums_to_one_and_is_saved(method, histories, tmp_path):
    table = competing_table(0, 90, histories=histories, weights=True)
    model = fit(table, method, causes=CAUSES, **options_for(histories=histories, weights=True))
    for data in (table, None):
        incidences = model.incidences(data, range(14), 0.95)
        total = incidences.group_by("id", "time", maintain_order=True).agg(pl.sum("incidence"))
        close(
            total["incidence"] + model.curves(data, range(14))["survival"],
            np.ones(len(total)),
            1e-12,
        )
        assert incidences.select(
            (pl.col("incidence").diff().over("id", "cause") >= -1e-15).all()
        ).item()
        assert incidences["std_error"].is_between(0, 1).all()
        assert incidences.select(
            pl.col("incidence").is_between("conf_low", "conf_high").all()
        ).item()
    rows = table.drop("id")
    close(
        rows.select(model.incidence(6, "relapse"))["incidence"],
        model.incidences(rows, [6]).filter(cause="relapse")["incidence"],
    )
    model.save(tmp_path / "m")
    again = sn.load(tmp_path / "m")
    assert again.incidences(table, [6], 0.95).equals(model.incidences(table, [6], 0.95))
    assert again.score(table).equals(model.score(table))


@every_method
@pytest.mark.usefixtures("few_trees")
@pytest.mark.one_in(3)
def test_one_cause_is_one_event_and_a_rare_one_stops_nothing(method):
    table = random_table(0, 80).select("time", pl.col("event").cast(int), "x")
    single, listed = fit(table, method), fit(table, method, causes=[1])
    assert listed.curves(table, [5], 0.9).equals(single.curves(table, [5], 0.9))
    close(listed.incidences(table, [5])["incidence"], 1 - single.curves(table, [5])["survival"])
    rare = table.with_columns(
        event=pl.when(pl.int_range(80) == table["time"].arg_max()).then(2).otherwise("event")
    )
    model = fit(rare, method, causes=[1, 2])
    assert (rare.select(model.incidence(5, 2)).to_numpy() == 0).all()
    assert model.score()["ibs"].is_finite().all()


@pytest.mark.parametrize("thresholds", [8, "all"])
@pytest.mark.parametrize("as_labels", [False, True])
def test_trees_find_opposite_effects(thresholds, as_labels):
    table = opposed(0, 1500)
    x = pl.format("c{}", (pl.col("x") * 6).floor()) if as_labels else pl.col("x")
    stump = sn.Forest(1, 1, max_features=2, thresholds=thresholds)
    leaves = fit(table.with_columns(x=x), stump, causes=[1, 2]).leaves()["leaf"]
    assert abs(np.corrcoef(leaves, table["x"])[0, 1]) > 0.7


def test_the_root_split_has_the_largest_sum_of_statistics():
    table = competing_table(3).select("time", "event", "x")
    stump = sn.Forest(1, 1, 1, thresholds="all", bootstrap=False)
    leaves = fit(table, stump, causes=CAUSES).leaves()["leaf"].to_numpy()
    ones, x = np.ones(len(table)), table["x"].to_numpy()

    def statistic(left):
        return sum(
            plain.log_rank(-ones, table["time"].to_numpy(), codes(table) == j, ones, ones, left)
            for j in (1, 2)
        )

    close(statistic(leaves == leaves[0]), max(statistic(x <= cut) for cut in x))


def test_cox_errors_match_the_spread_over_tables():
    query = pl.DataFrame({"x": [0.8], "z": [0.5]})
    lines = pl.concat(
        fit(opposed(seed, 300), sn.Cox(), causes=[1, 2]).incidences(query, [1], 0.95)
        for seed in range(150)
    )
    ratios = lines.group_by("cause").agg(pl.mean("std_error") / pl.std("incidence"))
    assert ratios["std_error"].is_between(0.85, 1.15).all()
    terms = fit(opposed(0, 300), sn.Cox(), causes=[1, 2]).coefficients()
    assert terms["cause", "term"].rows() == [(1, "x"), (1, "z"), (2, "x"), (2, "z")]


def test_scores_of_a_cause_by_hand():
    rows = outcomes("1 2 3 4", event=[2, 1, 0, 1], risk=[4, 3, 2, 1])
    how = {"causes": [1, 2], "cause": 1}
    scores = rows.select(
        sn.concordance("time", "event", "risk", **how),
        sn.auc("time", "event", "risk", 3.5, **how),
        sn.brier_score("time", "event", pl.lit(0.8), 3.5, **how),
    )
    close(scores.row(0), [2 / 4, 2 / 3, (0.64 + 3 * 0.04) / 4])


@pytest.mark.parametrize(
    "kind", [{"histories": False, "weights": True}, {"histories": True, "weights": False}]
)
@pytest.mark.parametrize("censoring", ["marginal", "conditional"])
def test_ibs_is_the_mean_brier_score_and_selection_sums_it(kind, censoring):
    train, test = (
        competing_table(seed, 70, **kind).with_columns(
            start=pl.col("start") * ~pl.col("id").is_first_distinct()
        )
        for seed in (0, 1)
    )
    options = {
        "causes": CAUSES,
        "censoring": censoring,
        "censoring_floor": 0.2,
        "horizon": 8,
        **options_for(**kind),
    }
    model = fit(train, sn.KNN([10, 30]), validation=test, **options)
    scores = model.score(test)
    assert scores["cause"].to_list() == CAUSES
    close(
        scores["ibs"],
        model.brier(test, range(8)).group_by("cause", maintain_order=True).mean()["brier"],
    )
    close(model.selection["ibs"].min(), scores["ibs"].sum())
    one = fit(train, sn.KNN([10, 30]), validation=test, cause="relapse", **options)
    close(one.selection["ibs"].min(), one.score(test, cause="relapse")["ibs"].item())


def test_every_table_of_scores_has_a_row_for_each_cause():
    train, test = opposed(0, 1500), opposed(1, 3000)
    model = fit(train, sn.KNN(100), causes=[1, 2])
    assert (model.score(test)["concordance"] > 0.65).all()
    assert model.importance(test, repeats=1)["feature"].to_list() == ["x", "z"] * 2
    assert len(model.auc(test, [1])) == 2
    calibration = model.calibration(test, 1, cause=2)
    close(calibration["predicted"], calibration["observed"], 0.06)
    assert calibration["predicted"].is_sorted()
    blind = fit(train, sn.KNN(100), causes=[1, 2], features="z")
    assert (sn.contrast(model, blind, test).filter(metric="ibs")["conf_high"] < 0).to_list() == [
        True
    ] * 2
    table = sn.compare(train, [sn.Cox()], time="time", event="event", causes=[1, 2], repeats=2)
    assert table["repeat", "cause"].rows() == [(0, 1), (0, 2), (1, 1), (1, 2)]


def test_bad_input():
    model = fit(BY_HAND, sn.KNN(5), causes=[1, 2])
    for ask, message in (
        (lambda: fit(BY_HAND, sn.KNN(5)), "holds 0, 1, 2.*causes="),
        (lambda: fit(BY_HAND, sn.KNN(5), causes=[1, 3]), "the cause 3.*0, 1, 2"),
        (lambda: fit(BY_HAND, sn.KNN(5), causes=[1, 1]), "once"),
        (lambda: fit(BY_HAND, sn.KNN(5), causes=[1], event_value=1), "not both"),
        (lambda: fit(BY_HAND, sn.CDFReg(5), causes=[1, 2]), "no competing risks.*KNN"),
        (lambda: model.incidence(1), "several causes.*1, 2"),
        (lambda: model.score(BY_HAND, cause=3), "no cause 3.*1, 2"),
        (lambda: fit(outcomes("1 2"), sn.KNN(1)).risk(cause=1), "one kind of event"),
    ):
        with refused(message):
            ask()
    with warned("0, 2 all count as censored"):
        fit(BY_HAND, sn.KNN(5), causes=[1])


def test_visits_keep_their_cause():
    visits = {"id": "id", "visit": "day", "time": "futime", "event": "status"}
    rows = sn.start_stop(sn.datasets.pbcseq(), causes=[1, 2], **visits)
    assert rows["event"].value_counts().sort("event")["count"].to_list()[1:] == [29, 140]
