import io

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

import survneighbors as sn
from tests.support import close, fit, outcomes, refused


@pytest.fixture
def ax():
    figure = Figure(layout="constrained")
    yield figure.subplots()
    figure.savefig(io.BytesIO())


@pytest.fixture(scope="module")
def model(gbsg2):
    return fit(gbsg2[0].rename({"age": "$age_^$"}), sn.KNN([16, 64], ["box", "triangle"]))


def test_curves_with_bands_and_numbers_at_risk(ax):
    table = outcomes("1 2+ 3 4+").select(sn.kaplan_meier("time", "event")).unnest("kaplan_meier")
    assert sn.plot.curves(table, ax=ax) is ax
    close(ax.lines[0].get_xydata(), [[0, 1], [1, 0.75], [2, 0.75], [3, 0.375], [4, 0.375]])
    assert len(ax.collections) == 1
    assert {text.xy[0]: text.get_text() for text in ax.texts}[3] == "2"


def test_a_models_curves_have_a_line_each(ax, model):
    rows = model.training.head(3)
    sn.plot.curves(model.curves(rows, level=0.95), at_risk=model.risk_sets(rows), ax=ax)
    assert [line.get_label() for line in ax.lines] == ["0", "1", "2"]


def test_groups_of_two_columns(ax, gbsg2):
    groups = gbsg2[0].group_by("horTh", "menostat").agg(sn.kaplan_meier("time", "event"))
    table = groups.explode("kaplan_meier").unnest("kaplan_meier")
    assert len(sn.plot.curves(table, ax=ax).lines) == 4
    with refused("two values at one time"):
        sn.plot.curves(table, "horTh", ax=ax)


def test_no_number_at_risk_before_a_late_entry(ax):
    rows = pl.DataFrame({"entry": [4, 4, 6, 6], "time": [5, 8, 9, 10], "event": 1})
    table = rows.select(sn.kaplan_meier("time", "event", entry="entry")).unnest("kaplan_meier")
    counts = [text for text in sn.plot.curves(table, ax=ax).texts if text.get_text().isdigit()]
    assert min(text.xy[0] for text in counts) >= 5


def test_selection_marks_the_best(ax, model):
    sn.plot.selection(model, ax=ax)
    close(ax.lines[-1].get_xydata(), model.selection.filter("selected")["k", "ibs"])
    assert [line.get_label() for line in ax.lines[:2]] == ["box", "triangle"]


def test_neighbors_show_their_own_follow_up(ax):
    table = outcomes("5 7+ 9", x=[0.0, 1, 9], who=["p", "q", "r"])
    sn.plot.neighbors(fit(table, sn.KNN(2), id="who"), pl.DataFrame({"x": [0.9]}), ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["q (50.0%)", "p (50.0%)"]
    close([points.get_offsets()[0] for points in ax.collections[1:]], [[5, 1], [7, 0]])


@pytest.mark.parametrize(
    ("name", "columns"), [("brier", ["time", "brier"]), ("calibration", ["predicted", "observed"])]
)
def test_scores_are_drawn_as_given(ax, model, name, columns):
    table = getattr(model, name)()
    getattr(sn.plot, name)(table, ax=ax)
    assert any(np.array_equal(line.get_xydata(), table[columns].to_numpy()) for line in ax.lines)


def test_importance_takes_names_literally(ax, model):
    sn.plot.importance(model.importance(repeats=1), ax=ax)
    assert r"\$age_^\$" in [label.get_text() for label in ax.get_yticklabels()]


def test_comparison_and_a_wrong_table(ax):
    table = pl.DataFrame({"method": ["a", "a", "b"], "ibs": [0.1, 0.2, 0.3]})
    assert [
        label.get_text() for label in sn.plot.comparison(table, "ibs", ax=ax).get_yticklabels()
    ] == ["a", "b"]
    with refused("model.brier"):
        sn.plot.brier(table, ax=ax)
