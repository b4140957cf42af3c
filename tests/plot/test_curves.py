from functools import partial
from itertools import combinations

import numpy as np
import polars as pl
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text

import survneighbors as sn
from tests.plot.drawn import inside_the_figure, texts
from tests.support import close, competing_table, fit, outcomes, refused, warned


def test_curves_with_bands_and_numbers_at_risk(ax):
    table = outcomes("1 2+ 3 4+").select(sn.kaplan_meier("time", "event")).unnest("kaplan_meier")
    assert sn.plot.curves(table, ax=ax) is ax
    close(ax.lines[0].get_xydata(), [[0, 1], [1, 0.75], [2, 0.75], [3, 0.375], [4, 0.375]])
    close(ax.collections[1].get_offsets(), [[2, 0.75], [4, 0.375]])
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


@pytest.mark.parametrize("changed", [False, True])
def test_what_is_extrapolated_is_dashed(ax, changed):
    model = fit(outcomes("1 2 3 3 3 3 3 4+ 4+"), sn.KNN(9), tail="weibull")
    table = model.curves(pl.DataFrame({"x": [0.0]}), np.arange(1, 31) / 4)
    sn.plot.curves(table.filter(row=0) if changed else table, ax=ax)
    solid, dashed = ax.lines
    assert (solid.is_dashed(), dashed.is_dashed(), texts(ax)) == (
        False,
        True,
        ["Dashed where extrapolated"],
    )
    close(dashed.get_xydata(), table.filter(pl.col("time") >= 4)["time", "survival"])
    assert solid.get_xdata()[-1] == 4


def test_extrapolated_incidences_are_marked(ax):
    table = competing_table(0).select("time", "event", "x")
    model = fit(table, sn.Cox(), causes=["death", "relapse"], tail="weibull")
    sn.plot.incidences(found := model.incidences(table.head(1), np.arange(30)), ax=ax)
    sn.plot.incidences(found.filter(row=0), cause="death", follow_up=13, ax=ax)
    assert texts(ax) == ["Hatched where extrapolated\nDashed where extrapolated"]


@pytest.mark.parametrize(
    ("options", "caption"),
    [
        ({}, "Pointwise 90% confidence intervals, for sampling error only"),
        ({"refits": 2}, "Pointwise 90% confidence intervals, widened by refits"),
        (
            {"bias": True},
            "Pointwise 90% confidence intervals for the true curve, allowing for bias",
        ),
    ],
)
def test_curves_say_which_band_they_draw(ax, options, caption):
    table = competing_table(0).select("time", "event", "x")
    model = fit(table, sn.KNN(20), causes=["death", "relapse"])
    sn.plot.curves(curves := model.curves(table.head(2), level=0.9, **options), ax=ax)
    sn.plot.incidences(model.incidences(table.head(2), level=0.9, **options), cause="death", ax=ax)
    sn.plot.curves(curves.filter(row=0), ax=ax)
    sn.plot.curves(model.curves(table.head(2)), ax=ax)
    assert texts(ax) == [f"{caption}\nPointwise confidence intervals"]


def test_a_curve_at_a_few_times_has_no_steps(ax, model):
    [line] = sn.plot.curves(model.curves(model.training[0], [365, 1825]), ax=ax).lines
    assert (line.get_drawstyle(), line.get_marker()) == ("default", "o")


def test_incidences_are_stacked_or_drawn_for_one_cause(ax):
    table = competing_table(0)
    model = fit(table, sn.KNN(30), causes=["death", "relapse"], features=["x"])
    sn.plot.incidences(model.incidences(table[0], range(14)), ax=ax)
    top = ax.collections[1].get_paths()[0].vertices[:, 1].max()
    close(top, 1 - table[0].select(model.survival(13)).item())
    several = model.incidences(table[:3])
    assert len(sn.plot.incidences(several, cause="death", ax=Figure().subplots()).lines) == 3
    with refused("cause"):
        sn.plot.incidences(several, ax=ax)


def test_curves_of_groups_with_the_test_and_the_medians(ax, colon):
    by_arm = colon.group_by("rx").agg(sn.kaplan_meier("time", "status"))
    test = colon.select(sn.logrank("time", "status", "rx"))
    sn.plot.curves(by_arm.sort("rx", descending=True), logrank=test, medians=True, ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "Obs (median 2,083)",
        "Lev (median 2,152)",
        "Lev+5FU (median not reached)",
    ]
    assert "Log-rank p = 0.003" in texts(ax)
    close(ax.lines[3].get_xydata(), [[0, 0.5], [2083, 0.5], [2083, 0]])


def entering_together():
    """One hazard. All of a group enter before its first exit, so its counts never rise."""
    entry = np.repeat([0.0, 5.0], 100)
    time = entry + np.random.default_rng(3).exponential(10, 200)
    return pl.DataFrame({"late": entry > 0, "entry": entry, "time": time, "event": True})


def test_a_plot_computes_no_test_from_curves_that_hide_their_entries(ax):
    rows, outcome = entering_together(), {"time": "time", "event": "event", "entry": "entry"}
    curves = rows.group_by("late").agg(sn.kaplan_meier(**outcome))
    with refused("the result of sn.logrank"):
        sn.plot.curves(curves, logrank=True, ax=ax)
    sn.plot.curves(curves, logrank=rows.select(sn.logrank(**outcome, group="late")), ax=ax)
    assert "Log-rank p = 0.17" in " ".join(texts(ax))


def test_a_group_that_enters_as_one_gets_the_caption_of_late_entry(ax):
    by_group = entering_together().group_by("late")
    sn.plot.curves(by_group.agg(sn.kaplan_meier("time", "event", entry="entry")), ax=ax)
    assert "at the next observed time" in texts(ax)[0]


def test_groups_keep_their_order_and_whole_numbers_have_no_point():
    rows = sn.datasets.gbsg2().with_columns(site=540.0 + pl.int_range(pl.len()) % 12)
    table = rows.group_by("site").agg(sn.kaplan_meier("time", "cens")).sort("site", descending=True)
    for each in (table, table.explode("kaplan_meier").unnest("kaplan_meier")):
        ax = sn.plot.curves(each, ax=Figure().subplots())
        assert [line.get_label() for line in ax.lines] == list(map(str, range(540, 552)))
        assert len({line.get_color() for line in ax.lines}) == 12
        assert not any(line.is_dashed() for line in ax.lines)


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_users_names_and_title_find_their_places(colon, layout):
    ax, by_sex = Figure(layout=layout).subplots(), colon.group_by("sex")
    sn.plot.curves(by_sex.agg(sn.kaplan_meier("time", "status")), medians=True, ax=ax)
    sn.plot.curves(colon.select(sn.kaplan_meier("time", "status")), ax=ax)
    handles = ax.legend(["women", "men", "all"]).legend_handles
    assert [to_hex(each.get_color()) for each in handles] == list(map(to_hex, ["C0", "C1", "C2"]))
    written = [ax.set_title("Overall survival"), ax.xaxis.label, *filter(Text.get_text, ax.texts)]
    assert inside_the_figure(ax.figure, written)
    boxes = [each.get_window_extent() for each in written]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


@pytest.mark.parametrize(
    "change", [lambda t: t.with_columns(survival=1 - pl.col("survival")), lambda t: t[::9]]
)
def test_medians_need_the_curves_own_steps(ax, colon, change):
    table = colon.select(sn.kaplan_meier("time", "status")).unnest("kaplan_meier")
    with refused("with all their steps"):
        sn.plot.curves(change(table), medians=True, ax=ax)


@pytest.mark.parametrize("kept", [pl.col("time") > 400, pl.int_range(pl.len()) % 50 == 0])
@pytest.mark.parametrize("competing", [False, True])
def test_a_curve_without_some_steps_draws_a_warning(ax, kept, competing):
    rows = sn.datasets.pbc()
    counts = rows.select(sn.kaplan_meier("time", pl.col("status") > 0)).unnest("kaplan_meier")
    whole, draw = counts, partial(sn.plot.curves, at_risk=counts, ax=ax)
    if competing:
        whole = rows.select(sn.aalen_johansen("time", "status", [1, 2])).unnest("aalen_johansen")
        draw = partial(sn.plot.incidences, cause=2, ax=ax)
    draw(whole.filter(pl.col("n_event") > 0, pl.col("time") < 3000))
    with warned("lacks some of a curve's steps"):
        draw(whole.filter(kept))


def test_logrank_false_prints_no_test(ax, colon):
    sn.plot.curves(colon.select(sn.kaplan_meier("time", "status")), logrank=False, ax=ax)
    assert not any("Log-rank" in text for text in texts(ax))
