import matplotlib.pyplot as plt
import polars as pl
import pytest
from matplotlib.figure import Figure

import survneighbors as sn
from tests.plot.drawn import inside_the_figure, numbers_at_risk, texts
from tests.support import competing_table, fit, warned


def test_no_number_at_risk_before_a_late_entry(ax):
    rows = pl.DataFrame({"entry": [4, 4, 6, 6], "time": [5, 8, 9, 10], "event": 1})
    table = rows.select(sn.kaplan_meier("time", "event", entry="entry")).unnest("kaplan_meier")
    counts = [text for text in sn.plot.curves(table, ax=ax).texts if text.get_text().isdigit()]
    assert min(text.xy[0] for text in counts) >= 5


@pytest.mark.parametrize("groups", [3, 16])
def test_legend_and_numbers_at_risk_fit_a_plain_figure(gbsg2, groups):
    curves = gbsg2[0].group_by(group=pl.col("age") % groups).agg(sn.kaplan_meier("time", "event"))
    ax = sn.plot.curves(
        curves.explode("kaplan_meier").unnest("kaplan_meier"), ax=Figure().subplots()
    )
    assert len(ax.get_legend().texts) == groups
    assert inside_the_figure(ax.figure, [ax.get_legend(), *ax.texts])


def test_the_numbers_at_risk_follow_the_axis():
    rows = sn.datasets.gbsg2()
    ax = sn.plot.curves(rows.select(sn.kaplan_meier("time", "cens")), ax=Figure().subplots())
    for change, ticks in [
        (lambda: ax.set_xticks([0, 365, 730]), [0, 365, 730]),
        (lambda: ax.set_xlim(300, 800), [365, 730]),
    ]:
        change()
        assert numbers_at_risk(ax) == {tick: (rows["time"] >= tick).sum() for tick in ticks}


@pytest.mark.parametrize(
    ("kept", "known"),
    [
        (pl.col("time") < 725, [0, 365]),
        (pl.col("time") > 400, [730, 2000, 3000]),
        (pl.col("n_event") > 0, [730]),
        (pl.int_range(pl.len()) % 5 == 0, []),
    ],
)
@pytest.mark.filterwarnings("ignore:The table lacks some of a curve's steps")
def test_a_filtered_table_gives_no_wrong_number_at_risk(kept, known):
    rows, ticks = sn.datasets.gbsg2(), [0, 365, 730, 2000, 3000]
    whole = rows.select(sn.kaplan_meier("time", "cens"))
    part = whole.unnest("kaplan_meier").filter(kept)
    true = {tick: (rows["time"] >= tick).sum() for tick in ticks}

    def shown(**options):
        ax = sn.plot.curves(part, ax=Figure().subplots(), **options)
        ax.set_xticks(ticks)
        return numbers_at_risk(ax)

    with warned("Pass the whole table in at_risk="):
        found = shown()
    assert found.items() <= true.items()
    assert set(known) <= set(found)
    assert shown(at_risk=whole) == true


def test_with_late_entry_the_caption_says_which_numbers_are_at_risk(ax):
    rows = sn.datasets.heart().filter(pl.col("transplant") == 1)
    sn.plot.curves(rows.select(sn.kaplan_meier("stop", "event", entry="start", level=0.8)), ax=ax)
    assert texts(ax)[0] == (
        "Pointwise 80% confidence intervals, for sampling error only\n"
        "The numbers at risk are those at the next observed time"
    )


@pytest.mark.parametrize("cause", [None, "death"])
def test_incidences_take_numbers_at_risk(cause):
    rows, causes = competing_table(0), ["death", "relapse"]
    model = fit(rows, sn.KNN(len(rows)), causes=causes, features=["x"])
    for table, counts in [
        (model.incidences(rows[0]), model.risk_sets(rows[0])),
        (
            rows.select(sn.aalen_johansen("time", "event", causes)),
            rows.select(sn.kaplan_meier("time", pl.col("event").is_in(causes))),
        ),
    ]:
        ax = sn.plot.incidences(table, cause=cause, at_risk=counts, ax=Figure().subplots())
        ax.set_xticks(ticks := [1, 4.5, 20])
        assert numbers_at_risk(ax) == {tick: (rows["time"] >= tick).sum() for tick in ticks}


def test_twelve_lines_of_numbers_at_risk_leave_the_axes_room(colon):
    table = colon.group_by(site=pl.col("id") % 12).agg(sn.kaplan_meier("time", "status"))
    ax = sn.plot.curves(table, at_risk=table)
    ax.figure.draw_without_rendering()
    plt.close(ax.figure)
    assert ax.bbox.height / ax.figure.dpi > 2.5
