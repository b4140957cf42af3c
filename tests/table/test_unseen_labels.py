import numpy as np
import polars as pl
import pytest
from sklearn.model_selection import cross_val_score
from sksurv.util import Surv

import survneighbors as sn
from survneighbors.sklearn import SurvivalEstimator
from tests.support import fit, refused, warned

TABLE = sn.datasets.gbsg2().rename({"cens": "event"}).head(200)
NEW = TABLE.head(40).with_columns(tgrade=pl.Series(["IV"] * 2 + ["II"] * 38))
RARE = TABLE.with_columns(site=pl.Series([*"abcdefgh", *"xy" * 96]))


@pytest.mark.parametrize("kind", [pl.String, pl.Enum(["I", "II", "III", "IV"])])
@pytest.mark.one_in(3)
def test_an_unseen_label_is_a_missing_value(method, kind):
    table, blank = (
        TABLE.cast({"tgrade": kind}),
        NEW.with_columns(pl.col("tgrade").replace("IV", None)),
    )
    with refused("'tgrade' has 'IV'.*missing="):
        fit(table, method).score(NEW)
    for missing in ("impute", "drop"):
        model = fit(table, method, missing=missing)
        with warned("'tgrade' has 'IV'") as given:
            found = NEW.select(model.risk())
        assert len(given) == 1
        assert found.equals(blank.select(model.risk()))
        assert found["risk"].null_count() == (2 if missing == "drop" else 0)


def test_a_label_of_dropped_rows_alone_is_unseen():
    table = pl.concat([TABLE, NEW.head(1)]).with_columns(w=(pl.col("tgrade") != "IV") * 1)
    with refused("'IV', which no training row had"):
        fit(table, sn.Cox(), weights="w").curves(NEW, [100])


@pytest.mark.filterwarnings("ignore:.*separate the events")
@pytest.mark.parametrize("missing", ["error", "drop", "impute"])
@pytest.mark.one_in(3)
def test_a_rare_level_never_stops_an_analysis(missing):
    with warned("'tgrade' has 'IV'"):
        assert (
            fit(TABLE, sn.KNN(), validation=NEW, missing=missing).selection["ibs"].is_finite().all()
        )
    with warned("In some splits: Feature 'site'"):
        scores = sn.compare(
            RARE, [sn.Cox(), sn.KNN()], time="time", event="event", missing=missing, repeats=3
        )
    assert scores["concordance"].is_finite().all()
    assert fit(RARE, sn.Cox([0, 1]), missing=missing).score()["ibs"].is_finite().all()
    x, y = RARE.drop("time", "event").to_pandas(), Surv.from_arrays(RARE["event"], RARE["time"])
    with warned("'site' has"):
        scores = cross_val_score(
            SurvivalEstimator(sn.KNN(20), missing=missing), x, y, error_score="raise"
        )
    assert np.isfinite(scores).all()
