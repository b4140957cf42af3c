import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from benchmarks.shapes import TIMES, Simulation
from tests.support import curve, fit, refused


def test_it_learns_an_interaction_and_stops_early():
    train, test = Simulation("boxes", 3000, 6, 0), Simulation("boxes", 300, 6, 1)
    models = [fit(train.table, m) for m in (sn.BoostedCox(), sn.BoostedCox(max_depth=1), sn.Cox())]
    errors = [test.error(curve(model, TIMES, test.table), TIMES) for model in models]
    assert errors[0] < 0.7 * min(errors[1:])
    assert "rounds, by early stopping" in " ".join(repr(models[0]).split())
    noise = train.table.with_columns(pl.col("^x.*$").shuffle(0))
    assert np.ptp(curve(fit(noise, sn.BoostedCox()), [0.5], test.table)) < 0.1


def test_it_splits_the_levels_of_a_large_category():
    generator = np.random.default_rng(0)
    level = generator.integers(150, size=6000)
    table = pl.DataFrame(
        {
            "x": [f"c{each}" for each in level],
            "time": generator.exponential(1 + 4 * (level % 2)),
            "event": 1,
        }
    )
    risk = table.select(fit(table, sn.BoostedCox()).risk())["risk"]
    assert np.corrcoef(risk, level % 2)[0, 1] < -0.9


def test_it_heeds_delayed_entry():
    table = Simulation("linear", 6000, 4, 0).table
    entry = np.random.default_rng(1).exponential(size=6000) * (table["x3"] > 0).to_numpy()
    table = table.with_columns(start=entry).filter(pl.col("start") < pl.col("time"))
    test = Simulation("linear", 1000, 4, 1)
    truth, late = test.survival(np.array([0.5]))[:, 0], test.x[:, 3] > 0
    heeded, ignored = (
        (curve(fit(rows, sn.BoostedCox(), **how), [0.5], test.table) - truth)[late].mean()
        for rows, how in ((table, {"entry": "start"}), (table.drop("start"), {}))
    )
    assert abs(heeded) < 0.03 < 0.06 < ignored


def test_the_same_bits_where_folds_run_on_threads():
    table = Simulation("mixed", 6000, 4, 0).table
    for method in (sn.BoostedCox(20), sn.Auto()):
        one, three = (fit(table, method, threads=n).curves(table.head(50), [0.5]) for n in (1, 3))
        assert one.equals(three)


@pytest.mark.parametrize(
    "parameters", [{"rounds": 0}, {"learning_rate": 2}, {"max_depth": 40}, {"min_leaf": 0}]
)
def test_bad_parameters(parameters):
    with refused(next(iter(parameters))):
        sn.BoostedCox(**parameters)
