import io
from functools import partial
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text

import survneighbors as sn
from tests.support import close, competing_table, fit, outcomes, refused, warned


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


@pytest.mark.parametrize("changed", [False, True])
def test_what_is_extrapolated_is_dashed(ax, changed):
    model = fit(outcomes("1 2 3 4+ 4+"), sn.KNN(5), tail="weibull")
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


def texts(ax):
    return [each.get_text() for each in ax.texts]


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


def inside_the_figure(figure, artists):
    figure.savefig(io.BytesIO())
    corners = np.concatenate([each.get_window_extent().get_points() for each in artists])
    return (corners >= 0).all() and (corners <= figure.bbox.size).all()


@pytest.mark.parametrize("groups", [3, 16])
def test_legend_and_numbers_at_risk_fit_a_plain_figure(gbsg2, groups):
    curves = gbsg2[0].group_by(group=pl.col("age") % groups).agg(sn.kaplan_meier("time", "event"))
    ax = sn.plot.curves(
        curves.explode("kaplan_meier").unnest("kaplan_meier"), ax=Figure().subplots()
    )
    assert len(ax.get_legend().texts) == groups
    assert inside_the_figure(ax.figure, [ax.get_legend(), *ax.texts])


def test_a_curve_at_a_few_times_has_no_steps(ax, model):
    [line] = sn.plot.curves(model.curves(model.training[0], [365, 1825]), ax=ax).lines
    assert (line.get_drawstyle(), line.get_marker()) == ("default", "o")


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


@pytest.fixture(scope="module")
def colon():
    return sn.datasets.colon().filter(etype=2)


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


def test_a_forest_plot_prints_ratios_and_references(ax, colon):
    model = fit(colon, sn.Cox(splines="age"), event="status", features=["rx", "age"])
    sn.plot.coefficients(model.coefficients(), ax=ax)
    assert [text.get_text() for text in ax.get_yticklabels()] == [
        "rx=Obs",
        "rx=Lev",
        "rx=Lev+5FU",
        "age",
    ]
    ratio, low, high = model.coefficients().row(1)[-3:]
    assert {"reference", "spline", f"{ratio:.2f} ({low:.2f} to {high:.2f})"} < {*texts(ax)}


def test_a_main_term_says_where_it_holds(ax, colon):
    model = fit(colon, sn.Cox(interactions=("rx", "age")), event="status", features=["rx", "age"])
    labels = sn.plot.coefficients(model.coefficients(), ax=ax).get_yticklabels()
    assert [text.get_text() for text in labels[2:4]] == ["rx=Lev+5FU, at age=0", "age, at rx=Obs"]


def test_schoenfeld_residuals_follow_an_effect_that_fades(ax):
    generator = np.random.default_rng(0)
    x, chance = generator.integers(2, size=4000), generator.exponential(size=4000)
    early = np.exp(x) * 0.4
    time = np.where(chance < early, 0.4 * chance / early, 0.4 + chance - early)
    model = fit(pl.DataFrame({"time": time, "event": True, "x": x}), sn.Cox())
    sn.plot.residuals(model.residuals("schoenfeld"), ax=ax)
    close(ax.lines[0].get_ydata()[0], model.coefficients()["coefficient"][0])
    close(np.interp([0.1, 1.5], *ax.lines[1].get_data()), [1, 0], 0.2)
    with refused("no term 'z'"):
        sn.plot.residuals(model.residuals("schoenfeld"), "z")


def test_the_numbers_at_risk_follow_the_axis():
    rows = sn.datasets.gbsg2()
    ax = sn.plot.curves(rows.select(sn.kaplan_meier("time", "cens")), ax=Figure().subplots())
    for change, ticks in [
        (lambda: ax.set_xticks([0, 365, 730]), [0, 365, 730]),
        (lambda: ax.set_xlim(300, 800), [365, 730]),
    ]:
        change()
        assert numbers_at_risk(ax) == {tick: (rows["time"] >= tick).sum() for tick in ticks}


def test_groups_keep_their_order_and_whole_numbers_have_no_point():
    rows = sn.datasets.gbsg2().with_columns(site=540.0 + pl.int_range(pl.len()) % 12)
    table = rows.group_by("site").agg(sn.kaplan_meier("time", "cens")).sort("site", descending=True)
    for each in (table, table.explode("kaplan_meier").unnest("kaplan_meier")):
        ax = sn.plot.curves(each, ax=Figure().subplots())
        assert [line.get_label() for line in ax.lines] == list(map(str, range(540, 552)))
        assert len({line.get_color() for line in ax.lines}) == 12
        assert not any(line.is_dashed() for line in ax.lines)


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


def numbers_at_risk(ax):
    ax.figure.draw_without_rendering()
    return {each.xy[0]: int(each.get_text()) for each in ax.texts if each.xycoords[0] == "data"}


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


def test_the_calibration_band_takes_whole_sampling_weights(gbsg2):
    rows = gbsg2[1].with_columns(p=fit(gbsg2[0], sn.Cox()).incidence(900), w=50)
    risks = {"time": "time", "event": "event", "risk": "p", "t": 900}
    plain, sampled = (
        sn.plot.calibration_curve(rows, ax=Figure().subplots(), **risks, **more).collections[0]
        for more in ({}, {"weights": "w", "robust": True})
    )
    close(sampled.get_paths()[0].vertices, plain.get_paths()[0].vertices, 0.02)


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


def test_the_dashed_line_stays_the_coefficient_in_a_part_of_the_residuals(ax, gbsg2):
    model = fit(gbsg2[0], sn.Cox())
    sn.plot.residuals(model.residuals("schoenfeld").filter(pl.col("time") < 730), "age", ax=ax)
    close(ax.lines[0].get_ydata()[0], model.coefficients().filter(term="age")["coefficient"].item())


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


def test_the_defaults_neighbors_say_how_much_of_the_blend_has_none(ax, gbsg2):
    model = fit(gbsg2[0], sn.Auto())
    without = model.selection.filter(pl.col("member").is_in(["boosted Cox", "Kaplan-Meier"]))[
        "share"
    ].sum()
    sn.plot.neighbors(model, gbsg2[1].head(1), most=3, ax=ax)
    assert f"{without:.0%} of the blend has no neighbors" in ax.get_title("left")


def test_twelve_lines_of_numbers_at_risk_leave_the_axes_room(colon):
    table = colon.group_by(site=pl.col("id") % 12).agg(sn.kaplan_meier("time", "status"))
    ax = sn.plot.curves(table, at_risk=table)
    ax.figure.draw_without_rendering()
    plt.close(ax.figure)
    assert ax.bbox.height / ax.figure.dpi > 2.5


def test_logrank_false_prints_no_test(ax, colon):
    sn.plot.curves(colon.select(sn.kaplan_meier("time", "status")), logrank=False, ax=ax)
    assert not any("Log-rank" in text for text in texts(ax))
