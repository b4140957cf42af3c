import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sksurv import metrics
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

import survneighbors as sn
from survneighbors.sklearn import SurvivalEstimator
from tests.support import close, competing_table, fit, refused, warned

TABLE = sn.simulate.WeibullRegression((1, -1)).sample(300)
X, Y = (
    TABLE["x1", "x2"].to_numpy(),
    Surv.from_arrays(TABLE["event"].to_numpy(), TABLE["time"].to_numpy()),
)


def test_it_predicts_as_the_model_does(method):
    estimator = clone(SurvivalEstimator(method, seed=1)).fit(X, Y)
    close(estimator.predict(X), TABLE.select(fit(TABLE, method, seed=1).risk())["risk"])
    close(
        estimator.score(X, Y),
        metrics.concordance_index_censored(Y["event"], Y["time"], estimator.predict(X), 0)[0],
    )


def test_curves_equal_scikit_survivals():
    ours, theirs = SurvivalEstimator(sn.Cox()).fit(X, Y), CoxPHSurvivalAnalysis().fit(X, Y)
    for name in ("predict_survival_function", "predict_cumulative_hazard_function"):
        close(*(getattr(each, name)(X[:3])[2]([0.3, 0.9]) for each in (ours, theirs)), 1e-6)
        close(*(getattr(each, name)(X[:3], return_array=True) for each in (ours, theirs)), 1e-6)


def test_a_grid_over_the_methods_parameters_in_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), SurvivalEstimator(sn.KNN(1)))
    search = GridSearchCV(
        pipeline, {"survivalestimator__method__k": [1, 40]}, error_score="raise"
    ).fit(X, Y)
    assert search.best_estimator_[-1].model_.method == sn.KNN(40)


@pytest.mark.parametrize(
    ("scorer", "options"),
    [
        (metrics.as_concordance_index_ipcw_scorer, {"tau": 1.0}),
        (metrics.as_cumulative_dynamic_auc_scorer, {"times": [0.4, 0.8]}),
        (metrics.as_integrated_brier_score_scorer, {"times": np.linspace(0.4, 0.9, 6)}),
    ],
)
def test_it_serves_scikit_survivals_scorers(scorer, options):
    y = Surv.from_arrays(Y["event"] & (Y["time"] < 1.2), np.minimum(Y["time"], 1.2))
    search = GridSearchCV(
        scorer(SurvivalEstimator(sn.KNN(1)), **options),
        {"estimator__method__k": [1, 40]},
        cv=3,
        error_score="raise",
    )
    assert search.fit(X, y).best_params_ == {"estimator__method__k": 40}


def test_frames_weights_and_mistakes(gbsg2):
    train = gbsg2[0].with_columns(w=np.arange(480) % 3 + 1)
    frame, y = (
        train.drop("time", "event", "w").to_pandas(),
        Surv.from_dataframe("event", "time", train.to_pandas()),
    )
    estimator = SurvivalEstimator(sn.KNN(9)).fit(frame, y, train["w"])
    close(
        estimator.predict(frame[frame.columns[::-1]]),
        train.select(fit(train, sn.KNN(9), weights="w").risk())["risk"],
    )
    with pytest.raises(NotFittedError):
        SurvivalEstimator().predict(X)
    with refused("structured array"):
        SurvivalEstimator().fit(X, Y["time"])
    with refused("has no 'method__h'"):
        estimator.set_params(method__h=1)


def test_it_follows_scikit_learns_conventions():
    gaps = np.where(np.arange(300)[:, None] < 5, np.nan, X)
    assert not get_tags(SurvivalEstimator()).input_tags.allow_nan
    estimator = SurvivalEstimator(sn.Cox(), missing="drop").fit(TABLE["x1", "x2"].to_pandas(), Y)
    assert get_tags(estimator).input_tags.allow_nan
    assert not hasattr(estimator.fit(X, Y), "feature_names_in_")
    with warned("5 rows without a prediction"):
        close(estimator.score(gaps, Y), estimator.score(X[5:], Y[5:]))
    ours = estimator.predict_survival_function(X[:1])[0]
    assert (ours.domain, ours.a, ours.b) == ((0, Y["time"].max()), 1, 0)


def test_nan_among_labels_is_missing():
    labels = np.array([["a"], ["b"], [np.nan]] * 100, object)
    model = SurvivalEstimator(sn.Cox(), missing="impute").fit(labels, Y).model_
    assert model.coefficients()["term"].to_list() == ["x0=b"]


def test_it_takes_clusters():
    model = SurvivalEstimator(sn.KNN()).fit(X, Y, cluster=np.arange(300) // 3).model_
    assert "100 clusters" in repr(model)


def test_it_takes_causes():
    status = Y["event"] * (1 + np.arange(300) % 2)
    y = np.rec.fromarrays([status, Y["time"]])
    estimator = clone(SurvivalEstimator(sn.Cox(), causes=[1, 2], cause=2)).fit(X, y)
    table = TABLE.with_columns(event=status)
    close(
        estimator.score(X, y),
        fit(table, sn.Cox(), causes=[1, 2]).score(table, cause=2)[0, "concordance"],
    )


def test_columns_that_cannot_be_matched_draw_scikit_learns_warning():
    table = competing_table(0)
    x, y = table.select("x", "count"), np.rec.fromarrays([table["event"] != "none", table["time"]])
    with pytest.warns(UserWarning, match="X does not have valid feature names, but Survival"):
        SurvivalEstimator(sn.KNN(5)).fit(x, y).predict(x.to_numpy())
    with pytest.warns(UserWarning, match="X has feature names, but .* fitted without"):
        SurvivalEstimator(sn.KNN(5)).fit(x.to_numpy(), y).predict(x)
    with pytest.raises(sn.InputError, match="lacks the feature column 'count'"):
        SurvivalEstimator(sn.KNN(5)).fit(x, y).predict(x.drop("count"))


@pytest.mark.parametrize("cause", [None, "death"])
def test_causes_may_be_an_array(cause):
    table, causes = competing_table(0), ["death", "relapse"]
    x, y = table.select("x"), np.rec.fromarrays([table["event"].to_list(), table["time"]])
    listed, array = (
        SurvivalEstimator(sn.KNN(9), causes=each, cause=cause).fit(x, y).score(x, y)
        for each in (causes, np.array(causes))
    )
    assert listed == array
