import polars as pl
import pytest
from hypothesis import given, settings

import survneighbors as sn
from benchmarks.shapes import TIMES, Simulation
from tests import plain
from tests.support import KINDS, SEEDS, close, competing_table, curve, fit, options_for, refused


@settings(max_examples=12)
@given(SEEDS, KINDS)
def test_curves_and_errors_follow_from_the_neighbors_table(seed, kind):
    table = competing_table(seed, **kind)
    model = fit(
        table,
        sn.KNN(25, "triangle", adjust="cox"),
        causes=["death", "relapse"],
        **options_for(**kind),
    )
    query = table.head(1).with_columns(x=0.7)
    found = model.neighbors(query)
    rows = table[found["neighbor_row" if kind["histories"] else "neighbor"]]
    cause = rows["event"].replace_strict(["none", "death", "relapse"], [0, 1, 2]).to_numpy()
    outcomes = *plain.arrays(rows, histories=kind["histories"])[:2], cause
    risks, weight = found["relative_risk"].struct.unnest().to_numpy().T, found["weight"].to_numpy()
    tables = model.curves(query, [7], 0.9), model.incidences(query, [7], 0.9)
    close(
        [*tables[0]["survival"], *tables[1]["incidence"]],
        plain.adjusted(*outcomes, weight, risks, 7),
    )
    for at, error in enumerate([*tables[0]["std_error"], *tables[1]["std_error"]]):
        expected = plain.jackknife(
            lambda w, at=at: plain.adjusted(*outcomes, w, risks, 7)[at],
            weight,
            rows["id"].to_numpy(),
        )
        close(error**2, expected**2, 1e-12)
    sets = model.risk_sets(query).filter(pl.col("time") <= 7)
    close((sets["n_event"] / sets["n_adjusted"]).sum(), tables[0]["cumulative_hazard"].item())


@pytest.mark.parametrize("adjust", ["cox", "boosted"])
@pytest.mark.parametrize("kind", [sn.KNN, sn.Kernel, sn.Radius, sn.ForestKernel])
def test_adjusting_learns_a_smooth_effect_sooner(kind, adjust):
    train, test = Simulation("linear", 1500, 8, 0), Simulation("linear", 200, 8, 1)
    size = {sn.KNN: 500, sn.ForestKernel: 30}.get(kind, 4.5)
    plain_error, error = (
        test.error(curve(fit(train.table, kind(size, adjust=each)), TIMES, test.table), TIMES)
        for each in (None, adjust)
    )
    assert error < 0.8 * plain_error


@pytest.mark.parametrize(
    "method", [sn.KNN(5, adjust="cox"), sn.KNN(5, adjust="boosted"), sn.Auto()], ids=repr
)
def test_no_rows_relative_risk_has_seen_its_outcome(method):
    """They rank the training rows as well as they do new ones, and far worse than those seen."""
    train, test = Simulation("linear", 600, 60, 0).table, Simulation("linear", 3000, 60, 1).table
    predictor = fit(train, method)._predictor
    risks = predictor.estimator.risks or predictor.estimator.stacked.risks

    def concordance(table, log_risk):
        return table.select(sn.concordance("time", "event", pl.lit(pl.Series(log_risk)))).item()

    seen, new = (
        concordance(each, risks.by_fold(each.drop("time", "event").to_numpy())[0].mean(axis=1))
        for each in (train, test)
    )
    held_out = concordance(train, risks.held_out[0])
    # The concordance of 600 rows has a standard error of 0.015.
    assert abs(held_out - new) < 0.045
    assert held_out < seen - 0.02
    close(risks.log_risk(predictor.sample.queries(left_out=True)), risks.held_out)


def test_each_adjustment_scores_as_it_does_alone(gbsg2):
    train, test = gbsg2
    model = fit(train, sn.KNN([30, 90], adjust=[None, "cox"]), validation=test)
    for k, adjust, ibs in model.selection["k", "adjust", "ibs"].rows():
        close(fit(train, sn.KNN(k, adjust=adjust)).score(test)["ibs"], [ibs])


def test_the_leaf_size_follows_the_signal():
    weak, strong = (
        fit(Simulation(shape, 1500, 5, 0).table, sn.ForestKernel(100))
        for shape in ("weak", "products")
    )
    assert weak.method.min_leaf >= 4 * strong.method.min_leaf
    assert weak.selection.filter("selected")["min_leaf"].item() == weak.method.min_leaf
    again = fit(weak.training, weak.method)
    assert again.curves(weak.training.head(5), [1]).equals(weak.curves(weak.training.head(5), [1]))


def test_bad_adjustments():
    with refused("'cox', 'boosted'"):
        sn.KNN(adjust="forest")
    with refused("cannot be adjusted"):
        sn.CDFReg(adjust="cox")
