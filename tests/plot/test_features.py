import polars as pl
from matplotlib.figure import Figure

import survneighbors as sn
from tests.plot.drawn import texts
from tests.support import close, fit


def test_importance_takes_names_literally(ax, model):
    sn.plot.importance(model.importance(repeats=1), ax=ax)
    assert r"\$age_^\$" in [label.get_text() for label in ax.get_yticklabels()]


def test_effects_share_a_scale_and_show_the_commonest_levels(gbsg2):
    row = pl.int_range(pl.len())
    rows = gbsg2[0].with_columns(
        ward=pl.format("w{}", pl.when(row < 200).then(row % 50).otherwise(97 + row % 3))
    )
    model = fit(rows, sn.Cox(penalty=50))
    for t, scale in ((1500, (0, 1)), (180, (0.5, 1))):
        for feature in ("age", "ward"):
            ax = sn.plot.effects(model.effects(rows, feature, t), most=3, ax=Figure().subplots())
            close(ax.get_ylim(), scale)
    assert [each.get_text() for each in ax.get_xticklabels()] == ["w97", "w98", "w99"]
    assert ax.get_title("left") == "The 3 commonest of 53 levels"


def test_an_explanation_has_its_numbers_and_a_key():
    table = pl.DataFrame(
        {
            "feature": ["a", "b"],
            "value": ["2.0", "x"],
            "contribution": [0.05, -0.2],
            "baseline": 0.6,
        }
    )
    ax = sn.plot.explain(table, ax=Figure().subplots())
    assert texts(ax) == ["−0.20", "+0.05"]
    assert [each.get_text() for each in ax.get_yticklabels()] == ["b = x", "a = 2"]
    assert texts(ax.get_legend()) == [
        "raises it",
        "lowers it",
        "baseline 0.60",
        "this subject 0.45",
    ]
