import numpy as np
import polars as pl
import pytest
from hypothesis import given

import survneighbors as sn
from tests import plain
from tests.support import (
    KINDS,
    SEEDS,
    assert_proper,
    close,
    curve,
    fit,
    options_for,
    outcomes,
    overall,
    random_table,
)


def test_values_do_not_depend_on_the_times_asked_for():
    model, expected = overall(outcomes("1 2+ 3 4+")), {0.5: 1, 2: 0.75, 3.5: 0.375, 9: 0.375}
    for times in ([0.5, 2, 3.5, 9], [9, 0.5, 3.5, 2], [2], [9], [3.5, 3.5]):
        close(curve(model, times), [expected[t] for t in times])


@pytest.mark.parametrize(
    ("spec", "t", "survival", "hazard"),
    [
        ("0 1 2", 0, 2 / 3, 1 / 3),
        ("1 1 2", 1, 1 / 3, 2 / 3),
        (f"0.3+ {0.1 + 0.2} 1", 0.5, 2 / 3, 1 / 3),
        (f"{0.1 + 0.2} 1", 0.3, 1 / 2, 1 / 2),
        ("1e-10 2e-10", 1e-10, 1 / 2, 1 / 2),
        ("1+ 2+ 3+", 5, 1, 0),
    ],
)
@pytest.mark.filterwarnings("ignore:.*marks no event")
def test_worked_by_hand(spec, t, survival, hazard):
    model = overall(outcomes(spec))
    close(
        [curve(model, [t]), curve(model, [t], column="cumulative_hazard")], [[survival], [hazard]]
    )


def test_fractional_weights_end_at_exactly_zero():
    model = overall(outcomes("1 2 3 4 5 6 7 8 9 10", w=0.1), weights="w")
    assert_proper(model.curves(outcomes("1")))
    assert curve(model, [10])[0] == 0


def test_weights_count():
    close(curve(overall(outcomes("1 2 3", w=[2, 1, 1]), weights="w"), [1]), [0.5])


def test_a_row_is_not_at_risk_at_its_entry():
    close(curve(overall(outcomes("2 3 4", start=[0, 0, 2]), entry="start"), [2]), [0.5])


@pytest.mark.filterwarnings("ignore:.*marks no event")
def test_all_censored_has_the_usual_shape(method):
    table = random_table(0).with_columns(event=False)
    curves = fit(table, method, **options_for(histories=False, weights=False)).curves(
        table, level=0.95
    )
    assert len(curves) == len(table) * table["time"].n_unique()
    assert curves["survival", "cumulative_hazard", "std_error"].unique().rows() == [(1, 0, 0)]


@pytest.mark.parametrize(
    ("spec", "median"), [("1 2 3 4", 2.5), ("1 2+ 3+ 4+", None), ("1 2 3", 2), ("1 2 3+ 6+", 4)]
)
def test_median_follows_r(spec, median):
    assert outcomes("1").select(overall(outcomes(spec)).median()).item() == median


@pytest.mark.filterwarnings("ignore:.*pass within=")
def test_restricted_mean_risk_and_conditional_survival():
    model = overall(outcomes("1 2+ 3 4+"))
    found = outcomes("1").select(
        model.rmst(5),
        model.risk(),
        model.survival(3, given=1),
        early=model.survival(1, given=3),
        at=model.risk([0, 2, 2]),
    )
    close(found.row(0), [1 + 2 * 0.75 + 2 * 0.375, 1 / 4 + 3 / 4, 0.5, 1, 0.5])


def test_the_error_is_greenwoods_at_equal_weights():
    found = overall(outcomes("1 2+ 3 4+")).curves(outcomes("1"), [3], level=0.9).row(0, named=True)
    error = 0.375 * np.sqrt(1 / 12 + 1 / 2)
    stretch = np.exp(1.6448536269514722 * error / (0.375 * -np.log(0.375)))
    expected = [error, 0.375**stretch, 0.375 ** (1 / stretch)]
    close([found[name] for name in ("std_error", "conf_low", "conf_high")], expected)


def test_errors_survive_weights_of_very_different_sizes():
    table = random_table(3, 60).with_columns(w=10.0 ** -pl.col("time") * (1 + pl.col("count")))
    rows = *plain.arrays(table, histories=False), table["w"].to_numpy(), table["id"].to_numpy()
    found = table.select(sn.kaplan_meier("time", "event", "w")).unnest("kaplan_meier").head(-1)
    np.testing.assert_allclose(
        found["std_error"], [plain.jackknife_error(*rows, t) for t in found["time"]], 1e-7
    )


@pytest.mark.filterwarnings("ignore:A curve falls to 0")
@given(SEEDS, KINDS)
def test_curves_and_errors_follow_from_the_neighbors(seed, kind):
    table, times = random_table(seed, **kind), [0, 2, 4.5, 7, 20]
    model = fit(table, sn.KNN(15, "triangle"), **options_for(**kind))
    query = table.head(1).with_columns(x=0.1)
    found, weight = model.neighbors(query), np.zeros(len(table))
    weight[found["neighbor_row" if kind["histories"] else "neighbor"]] = found["weight"]
    rows, curves = (
        (*plain.arrays(table, histories=kind["histories"]), weight),
        model.curves(query, times, 0.95),
    )
    close(curves["survival", "cumulative_hazard"], [plain.kaplan_meier(*rows, t) for t in times])
    close(
        curves["std_error"],
        [plain.jackknife_error(*rows, table["id"].to_numpy(), t) for t in times],
        1e-8,
    )
    close(curves["n_effective"], [1 / (weight**2).sum()] * len(times))
    sets = model.risk_sets(query)
    close(curve(model, sets["time"], query), (1 - sets["n_event"] / sets["n_risk"]).cum_prod())


def test_kaplan_meier_is_right_in_each_group(gbsg2):
    train, estimate = gbsg2[0], sn.kaplan_meier("time", pl.col("event") == 1)
    grouped = train.lazy().group_by("horTh").agg(estimate).collect()
    for therapy, structs in grouped.iter_rows():
        rows = train.filter(horTh=therapy)
        arrays = *plain.arrays(rows, histories=False), np.ones(len(rows))
        close(
            [each["survival"] for each in structs],
            [plain.kaplan_meier(*arrays, each["time"])[0] for each in structs],
        )
    windowed = train.select("horTh", estimate.over("horTh", mapping_strategy="join")).unique(
        "horTh"
    )
    assert windowed.sort("horTh").equals(grouped.sort("horTh"))
    assert train.clear().select(estimate).is_empty()


def test_cdf_reg_by_hand():
    model = fit(outcomes("1 2+ 3 4"), sn.CDFReg(4))
    close(curve(model, [0, 1, 3, 4]), np.exp(-np.cumsum([0, 1 / 3, 1, 1])))
