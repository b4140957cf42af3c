import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

import survneighbors as sn
from tests.support import close, fit, refused


def test_selection_marks_the_best(ax, model):
    sn.plot.selection(model, ax=ax)
    close(ax.lines[-1].get_xydata(), model.selection.filter("selected")["k", "ibs"])
    assert [line.get_label() for line in ax.lines[:2]] == ["box", "triangle"]


@pytest.mark.parametrize(
    ("name", "columns"), [("brier", ["time", "brier"]), ("calibration", ["predicted", "observed"])]
)
def test_scores_are_drawn_as_given(ax, model, name, columns):
    table = getattr(model, name)()
    getattr(sn.plot, name)(table, ax=ax)
    assert any(np.array_equal(line.get_xydata(), table[columns].to_numpy()) for line in ax.lines)


def test_comparison_and_a_wrong_table(ax):
    table = pl.DataFrame({"method": ["a", "a", "b"], "ibs": [0.1, 0.2, 0.3]})
    assert [
        label.get_text() for label in sn.plot.comparison(table, "ibs", ax=ax).get_yticklabels()
    ] == ["a", "b"]
    with refused("model.brier"):
        sn.plot.brier(table, ax=ax)


def test_the_brier_plot_has_the_score_of_one_curve(ax, gbsg2):
    train, test = gbsg2
    sn.plot.brier(fit(train, sn.Cox()).brier(test, [500, 900]), ax=ax)
    close(ax.lines[0].get_xydata(), fit(test, sn.KNN(len(test))).brier(test, [500, 900]))


def test_the_calibration_plot_has_its_time_and_the_predictions(ax, model):
    sn.plot.calibration(model.calibration(t=900), ax=ax)
    assert ax.get_xlabel() == "Predicted survival at time 900"
    assert ax.patches[0].get_data().values.max() > 0


def test_what_follows_a_fit_is_drawn_as_given(gbsg2):
    model, test = fit(gbsg2[0], sn.Cox()), gbsg2[1]
    risks = {"data": test.with_columns(p=model.incidence(900)), "t": 900, "risk": "p"}
    risks |= {"time": "time", "event": "event"}
    for name, table, columns in [
        ("auc", model.auc(test, [400, 900]), ["time", "auc"]),
        ("effects", model.effects(test, "age", 900), ["value", "survival"]),
        ("net_benefit", sn.net_benefit(thresholds=[0.1, 0.3], **risks), ["threshold", "model"]),
    ]:
        drawn = getattr(sn.plot, name)(table, ax=Figure().subplots()).lines
        assert any(np.array_equal(line.get_xydata(), table[columns].to_numpy()) for line in drawn)
    ratios = sn.plot.coefficients(model.coefficients(), ax=Figure().subplots()).lines[1]
    close([each for each in ratios.get_xdata() if each != 1], model.coefficients()["hazard_ratio"])
    steps = sn.plot.explain(model.explain(test[0], 900), most=3, ax=Figure().subplots()).patches
    close(steps[3].get_x() + steps[3].get_width(), test[0].select(model.survival(900)).item())
    curve = sn.plot.calibration_curve(**risks, ax=Figure().subplots()).lines[1].get_xydata()
    gaps = np.abs(np.diff(np.unique(curve, axis=0)))
    close(gaps.mean(), sn.validate(**risks).filter(measure="ici")["estimate"].item())


def test_each_group_has_its_own_line_for_treating_all():
    table = pl.DataFrame(
        {
            "who": [*"aabb"],
            "threshold": [0.1, 0.2] * 2,
            "model": 0.4,
            "treat_all": [0.3, 0.2, 0.1, 0.0],
        }
    )
    drawn = sn.plot.net_benefit(table, "who", ax=Figure().subplots()).lines
    assert {(0.3, 0.2), (0.1, 0.0)} < {tuple(line.get_ydata()) for line in drawn}


def test_the_calibration_band_takes_whole_sampling_weights(gbsg2):
    rows = gbsg2[1].with_columns(p=fit(gbsg2[0], sn.Cox()).incidence(900), w=50)
    risks = {"time": "time", "event": "event", "risk": "p", "t": 900}
    plain, sampled = (
        sn.plot.calibration_curve(rows, ax=Figure().subplots(), **risks, **more).collections[0]
        for more in ({}, {"weights": "w", "robust": True})
    )
    close(sampled.get_paths()[0].vertices, plain.get_paths()[0].vertices, 0.02)


@pytest.mark.parametrize(
    ("name", "along", "value"),
    [
        ("net_benefit", "threshold", "model"),
        ("brier", "time", "brier"),
        ("auc", "time", "auc"),
        ("effects", "value", "survival"),
    ],
)
def test_stacked_tables_are_not_drawn_as_one_line(ax, name, along, value):
    table = pl.DataFrame({along: [0.1, 0.2] * 2, value: [0.4, 0.3, 0.2, 0.1], "treat_all": 0.1})
    with refused("two values at one"):
        getattr(sn.plot, name)(table, ax=ax)
