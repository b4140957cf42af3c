import polars as pl

import survneighbors as sn
from tests.plot.drawn import texts
from tests.storage.saved_models import FOLDER
from tests.support import close, fit, outcomes, refused


def test_neighbors_show_their_own_follow_up(ax):
    table = outcomes("5 7+ 9", x=[0.0, 1, 9], who=["p", "q", "r"])
    sn.plot.neighbors(fit(table, sn.KNN(2), id="who"), pl.DataFrame({"x": [0.9]}), ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["q (50.0%)", "p (50.0%)"]
    close([points.get_offsets()[0] for points in ax.collections[1:]], [[5, 1], [7, 0]])


def test_neighbors_show_their_values_under_the_subjects(ax):
    table = outcomes("5 7+ 9", x=[0.0, 1, 9], kind=["a", None, "b"], z=[3, 9, 1])
    model, subject = (
        fit(table, sn.KNN(2), missing="learn"),
        pl.DataFrame({"x": [0.1], "kind": "a", "z": 8}),
    )
    sn.plot.neighbors(model, subject, features=["kind"], ax=ax)
    assert texts(ax) == ["kind", "a", "a", "missing", "the subject"]
    sn.plot.neighbors(model, subject, features=1, ax=ax)
    assert texts(ax)[5:9] == ["x", "0.1", "0", "1"]
    with refused("'y' is no feature"):
        sn.plot.neighbors(model, subject, features="y", ax=ax)


def test_a_row_that_goes_on_is_not_drawn_as_censored(ax):
    table = outcomes("2+ 5 3+", start=[0, 2, 0], id=[1, 1, 2])
    sn.plot.neighbors(fit(table, sn.KNN(3), entry="start", id="id"), table.head(1), ax=ax)
    marks = {each.get_label(): each.get_offsets()[:, 0].tolist() for each in ax.collections[1:]}
    assert marks == {"event": [5], "censored": [3], "goes on": [2]}
    assert ax.get_title("left").startswith("3 of 3 neighboring rows")


def test_a_subject_without_a_prediction_has_no_neighbors_to_draw(ax):
    model = fit(outcomes("1 2 3"), sn.KNN(2), missing="drop")
    with refused("a missing feature"):
        sn.plot.neighbors(model, pl.DataFrame({"x": [None]}), ax=ax)


def test_neighbors_show_the_features_that_weigh_most(ax, gbsg2):
    model = fit(gbsg2[0], sn.KNN(20, metric="learned"))
    sn.plot.neighbors(model, gbsg2[1].head(1), most=3, features=2, ax=ax)
    assert texts(ax)[:10:5] == model.feature_weights().drop_nulls()["feature"][:2].to_list()
    risk = model.feature_weights().filter(pl.col("feature").is_null())["weight"].item()
    assert f"risk makes up {risk**2 / len(model.columns.features):.0%}" in ax.get_title("left")


def test_the_defaults_neighbors_say_how_much_of_the_blend_has_none(ax, gbsg2):
    model = fit(gbsg2[0], sn.Auto())
    without = model.selection.filter(pl.col("member").is_in(["boosted Cox", "Kaplan-Meier"]))[
        "share"
    ].sum()
    sn.plot.neighbors(model, gbsg2[1].head(1), most=3, ax=ax)
    assert f"{without:.0%} of the blend has no neighbors" in ax.get_title("left")


def test_a_cox_scaled_member_of_format_1_counts_as_having_neighbors(ax):
    model = sn.load(FOLDER / "format-1" / "Auto.model")
    sn.plot.neighbors(model, model.training.head(1), most=3, ax=ax)
    without = model.selection.filter(member="ridge Cox")["share"].item()
    assert f"{without:.0%} of the blend has no neighbors" in ax.get_title("left")
