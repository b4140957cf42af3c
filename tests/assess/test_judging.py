import numpy as np
import polars as pl

import survneighbors as sn
from tests.support import close, fit, outcomes, refused

TRUTH = sn.simulate.WeibullRegression(beta=(1.5, 0))


def test_importance_finds_the_feature_that_matters():
    model = fit(TRUTH.sample(1500), sn.ForestKernel(60))
    for data in (None, TRUTH.sample(800, seed=1)):
        (first, signal, error), (_, noise, _) = model.importance(data).rows()
        assert first == "x1"
        assert signal > 5 * error > 0
        assert abs(noise) < signal / 10


def test_calibration_by_hand():
    model = fit(outcomes("1 9 9 9 1 1 1 9", x=[0] * 4 + [1] * 4), sn.KNN(4))
    table = model.calibration(outcomes("1 2+ 3 9 1+ 2+", x=[1, 1, 1, 1, 0, 0]), 5, groups=3)
    assert table["group", "n", "predicted", "observed"].rows() == [
        (1, 4, 0.25, 0.375),
        (2, 2, 0.75, None),
    ]


def test_a_true_model_is_calibrated():
    table = fit(TRUTH.sample(8000), sn.Cox()).calibration(
        TRUTH.sample(2000, seed=1), 0.4, level=0.999
    )
    assert table["n"].to_list() == [400] * 5
    assert table.select(pl.col("predicted").is_between("conf_low", "conf_high").all()).item()


def test_auc_of_the_training_table_equals_the_expression(gbsg2):
    train = gbsg2[0]
    model = fit(train, sn.KNN(30))
    close(
        model.auc(train, [900])["auc"],
        train.select(sn.auc("time", "event", -model.survival(900).round(12), 900))["auc"],
    )


def test_contrasts_errors_match_the_spread_over_test_tables():
    train = TRUTH.sample(300)
    first, second = fit(train, sn.KNN(40)), fit(train, sn.KNN(6))
    tables = [sn.contrast(first, second, TRUTH.sample(120, seed=seed)) for seed in range(1, 61)]
    for (_,), rows in pl.concat(tables).group_by("metric"):
        assert 0.75 < rows["std_error"].mean() / rows["difference"].std() < 1.33
    close(tables[0]["first"], first.score(TRUTH.sample(120, seed=1)).row(0)[:2])
    assert np.array_equal(sn.contrast(first, first)["difference", "std_error"], np.zeros((2, 2)))
    with refused("different rows"):
        sn.contrast(first, fit(train.head(100), sn.KNN(6)))


def test_the_forest_kernel_is_calibrated_for_a_rare_event():
    generator = np.random.default_rng(0)
    x = generator.normal(size=(4000, 5))
    time = generator.exponential(25 * np.exp(-0.5 * x[:, 0]))
    table = pl.DataFrame(x).with_columns(time=np.minimum(time, 1), event=time < 1)
    risk = table.head(500).select(1 - fit(table.tail(3500), sn.ForestKernel(100)).survival(1))
    assert abs(risk.to_numpy().mean() / table.tail(3500)["event"].mean() - 1) < 0.1
    assert sn.ForestKernel.paper_grid().weighting == "proximity"
