import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.support import fit, refused, warned


def cohort(rows, seed, follow_up):
    """Log-normal times whose spread depends on x, which no Cox model can fit."""
    generator = np.random.default_rng(seed)
    x = generator.normal(size=rows)
    truth = np.exp(x**2 / 2 + np.where(x > 0, 0.4, 1.2) * generator.normal(size=rows))
    end = follow_up * generator.uniform(size=rows)
    return pl.DataFrame({"x": x, "time": np.minimum(truth, end), "event": truth <= end}), truth


@pytest.mark.filterwarnings("ignore:Follow-up is too short")
@pytest.mark.parametrize("method", [sn.Cox(), sn.KNN(50)], ids=repr)
@pytest.mark.parametrize("follow_up", [20, 2])
@pytest.mark.one_in(3)
def test_the_bound_covers_as_asked(method, follow_up):
    new, truth = cohort(5000, 99, follow_up)
    models = (fit(cohort(1500, seed, follow_up)[0], method) for seed in range(8))
    covered = [(new.select(m.lower_bound()).to_series().to_numpy() <= truth) for m in models]
    assert 0.89 <= np.mean(covered) <= 0.93


def test_short_follow_up_is_told_and_start_stop_rows_are_refused():
    rows = cohort(500, 0, 0.3)[0]
    with warned("Follow-up is too short"):
        bounds = rows.select(fit(rows, sn.Cox()).lower_bound(0.8))["lower_bound"]
    assert bounds.max() <= 0.3
    with refused("followed from time 0"):
        fit(rows.with_columns(start=0), sn.Cox(), entry="start").lower_bound()


@pytest.mark.parametrize(("rows", "promises"), [(8, False), (12, True)])
def test_nine_rows_are_needed_to_promise_nine_in_ten(rows, promises):
    table = pl.DataFrame({"time": np.arange(1.0, rows + 1), "event": 1, "x": 0.0})
    bound = table.select(sn.fit(table, sn.Cox(), time="time", event="event").lower_bound(0.9))
    assert (bound.to_series() > 0).all() == promises
