import warnings

import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.support import (
    METHODS,
    START_STOP,
    close,
    competing_table,
    fit,
    outcomes,
    refused,
    rewrite,
    warned,
)

SUBJECTS = pl.DataFrame({"x": [-0.5, 0.5]})
SHAPES, CAUSES = np.array([[0.7], [1.8]]), {"causes": [1, 2]}


def rates(x):
    return 0.4 * np.exp([1.0 * np.asarray(x), -0.5 * np.asarray(x)])


def weibull(rows, seed, causes=1, shapes=SHAPES):
    """Follow-up ends at time 1."""
    generator = np.random.default_rng(seed)
    x = generator.normal(size=rows)
    times = ((generator.exponential(size=(2, rows)) / rates(x)) ** (1 / shapes))[:causes]
    event = (times.argmin(axis=0) + 1) * (times.min(axis=0) <= 1)
    return pl.DataFrame({"x": x, "time": times.min(axis=0).clip(max=1), "event": event})


def true_incidences(x, since, until):
    times = np.linspace(since, until, 20_001)
    hazards = rates(x)[..., None] * times ** SHAPES[..., None]
    rises, total = np.diff(hazards), hazards.sum(axis=0)
    return (-np.diff(np.exp(total[:, :1] - total)) * rises / rises.sum(axis=0)).sum(axis=2)


@pytest.fixture(scope="module")
def model():
    return fit(weibull(20_000, 0, 2), sn.Cox(), tail="weibull", **CAUSES)


@pytest.fixture(scope="module")
def small_model():
    """For identities, which hold however few the rows."""
    return fit(weibull(1500, 0, 2), sn.Cox(), tail="weibull", **CAUSES)


@pytest.mark.usefixtures("few_trees")
def test_within_follow_up_nothing_changes(method):
    table = weibull(150, 0)
    flat, tailed = (fit(table, method, tail=tail) for tail in ("flat", "weibull"))
    assert tailed.curves(SUBJECTS, level=0.9).equals(flat.curves(SUBJECTS, level=0.9))
    assert (
        tailed.curves(SUBJECTS, [1, 2], 0.9).filter(time=1).equals(flat.curves(SUBJECTS, [1], 0.9))
    )
    assert tailed.score(weibull(100, 1)).equals(flat.score(weibull(100, 1)))
    with warned('held flat.*tail="weibull"'):
        assert (tailed.predict(SUBJECTS, 2)[:, 1] < flat.predict(SUBJECTS, 2)[:, 1]).all()


@pytest.mark.parametrize(
    "learner",
    [
        sn.KNN(1000, "triangle"),
        sn.KNN(3000, adjust="cox"),
        sn.Forest(30, min_leaf=400),
        sn.BoostedCox(),
        sn.Auto(),
    ],
    ids=repr,
)
@pytest.mark.one_in(3)
def test_each_cause_goes_on_with_its_own_shape(learner):
    model = fit(weibull(8000, 0, 2), learner, tail="weibull", **CAUSES)
    found = model.incidences(SUBJECTS, [2], given=1)["incidence"].to_numpy().reshape(2, 2).T
    close(found, true_incidences(SUBJECTS["x"], 1, 2), 0.05)


def test_the_shape_is_the_subjects_own_and_not_the_overall_one():
    """With so strong a feature, the overall hazard falls fast as the frail leave."""
    generator = np.random.default_rng(0)
    x = generator.normal(size=30_000)
    time = generator.exponential(np.exp(-2.5 * x))
    table = pl.DataFrame({"x": x, "time": time.clip(max=1), "event": time <= 1})
    model = fit(table, sn.Cox(), tail="weibull")
    close(
        pl.DataFrame({"x": [-0.5]}).select(model.survival(within=2, given=4)),
        np.exp(-2 * np.exp(-1.25)),
        0.06,
    )


def test_in_discrete_time_a_period_keeps_its_risk():
    time = np.random.default_rng(0).geometric(0.45, 40_000)
    table = pl.DataFrame({"x": 0.0, "time": time.clip(1, 6), "event": time <= 6})
    counts = table.group_by(pl.all()).len("count").sort(pl.all())
    for rows, learner, weights in ((counts, sn.Radius(1.0), "count"), (table, sn.Cox(), None)):
        model = fit(rows, learner, weights=weights, tail="weibull")
        close(table.head(1).select(model.incidence(within=1, given=6)), 0.45, 0.025)


def test_every_expression_reads_the_same_curve(model):
    times = np.linspace(0.6, 12, 114_001)
    table = model.curves(SUBJECTS, times[1:], given=0.6)
    survival = np.c_[[1, 1], table["survival"].to_numpy().reshape(2, -1)]
    close(SUBJECTS.select(model.survival(12, 0.6)).to_series(), survival[:, -1])
    area = (survival[:, 1:] + survival[:, :-1]).sum(axis=1) / 2 * 1e-4
    for within in (11.4, np.inf):
        close(SUBJECTS.select(model.rmst(within=within, given=0.6)).to_series(), area, 1e-5)
    close(
        SUBJECTS.select(model.quantile(0.9, given=0.6)).to_series(),
        times[(survival > 0.1).sum(axis=1)],
        1e-4,
    )
    whole = model.curves(SUBJECTS, [0.5, 3])
    hazard = whole["cumulative_hazard"].to_numpy().reshape(2, 2)
    close(
        SUBJECTS.select(model.cumulative_hazard(3), model.risk([0.5, 3])),
        np.c_[hazard[:, 1], hazard.sum(axis=1)],
    )
    close(
        SUBJECTS.select(
            model.cumulative_hazard(3, cause=1) + model.cumulative_hazard(3, cause=2)
        ).to_series(),
        hazard[:, 1],
    )
    close(SUBJECTS.select(model.risk([3], cause=2)), SUBJECTS.select(model.incidence(3, 2)))


def test_incidences_integrate_their_hazards(small_model):
    times = pl.DataFrame({"x": 0.5, "t": np.linspace(2, 9, 7001)})
    hazards = np.array(
        [times.select(small_model.cumulative_hazard("t", cause=at)).to_series() for at in (1, 2)]
    )
    rises, total = np.diff(hazards), hazards.sum(axis=0)
    expected = (-np.diff(np.exp(total[0] - total)) * rises / rises.sum(axis=0)).sum(axis=1)
    close(small_model.incidences(times.head(1), [9], given=2)["incidence"], expected, 1e-7)


def test_scores_read_the_tail(small_model):
    generator = np.random.default_rng(1)
    x = generator.normal(size=400)
    times = (generator.exponential(size=(2, 400)) / rates(x)) ** (1 / SHAPES)
    rows = pl.DataFrame({"x": x, "time": times.min(axis=0), "event": times.argmin(axis=0) + 1})
    at = (np.arange(2500) + 0.5) / 1000
    risks = small_model.predict(rows, at, cause=2)[:, 1:].to_numpy()
    errors = (
        risks - (rows["time"].to_numpy()[:, None] <= at) * (times.argmin(axis=0)[:, None] == 1)
    ) ** 2
    close(small_model.brier(rows, at[-1:], cause=2)["brier"], errors[:, -1].mean())
    close(small_model.score(rows, 2.5, cause=2)["ibs"], errors.mean(), 5e-5)
    close(
        small_model.validate(rows, at[-1], cause=2).filter(measure="brier")["estimate"],
        errors[:, -1].mean(),
    )


@pytest.mark.parametrize("options", [{}, {"bias": True}, {"refits": 2}])
def test_a_tail_has_no_interval_and_no_neighbors(options):
    model = fit(weibull(100, 0), sn.KNN(50), tail="weibull")
    table = model.curves(SUBJECTS.head(1), [1, 1.5], 0.9, **options)
    assert table["std_error", "conf_low", "conf_high"].select(pl.all().is_null()).rows() == [
        (False,) * 3,
        (True,) * 3,
    ]
    assert table["n_effective"].to_list() == [50, 0]


def test_a_path_may_change_past_follow_up():
    table = competing_table(0, 200, histories=True)
    options = {"features": ["x"], "causes": ["death", "relapse"], "tail": "weibull"}
    model = fit(table, sn.Cox(), **options, **START_STOP)
    path = pl.DataFrame(
        {"id": 1, "start": [0.0, 12, 14], "x": [0.0, -1, 1], "until": [12.0, 14, 15]}
    )
    stretches = path.with_columns(start=pl.col("start").clip(11)).select(
        model.survival("until", "start"), model.incidence("until", "death", "start")
    )
    alive = stretches["survival"].cum_prod()
    close(model.curves(path, [15], given=11)["survival"], alive[-1])
    close(
        model.incidences(path, [15], given=11)["incidence"][0],
        alive.shift(fill_value=1).dot(stretches["incidence"]),
    )


def test_the_unit_and_origin_of_time_change_nothing():
    table = weibull(300, 0).with_columns(start=0.0)
    early, late = (
        fit(
            table.with_columns(pl.col("start", "time") * unit + origin),
            sn.KNN(100),
            entry="start",
            tail="weibull",
        ).predict(SUBJECTS, 3 * unit + origin)
        for unit, origin in ((1, 0), (8, 2000))
    )
    close(late[:, 1], early[:, 1], 1e-7)


def test_counts_give_what_copies_give():
    table = weibull(3000, 0).with_columns(pl.col("x").sign(), (pl.col("time") * 10).ceil())
    counts = table.group_by(pl.all(), maintain_order=True).len("w")
    copied, counted = (
        fit(table, sn.Radius(0.5), tail="weibull"),
        fit(counts, sn.Radius(0.5), weights="w", tail="weibull"),
    )
    rows = pl.DataFrame({"x": [-1.0, 1]})
    close(counted.predict(rows, 20), copied.predict(rows, 20), 0.002)


@pytest.mark.parametrize("name", ["KNN", "Cox", "Auto"])
@pytest.mark.parametrize("spec", ["5", "0 0", "0 1+", "1 2+ 3 3 4+ 5+"])
def test_tiny_tables(name, spec):
    table = outcomes(spec)
    with warned("The tail rests on . event"):
        model = fit(table, sn.KNN(len(table)) if name == "KNN" else METHODS[name], tail="weibull")
    found = (
        table.head(1)
        .select(model.survival(9), model.rmst(np.inf), late=model.survival(np.inf))
        .row(0)
    )
    assert 0 <= found[2] <= found[0] <= 1
    assert found[1] >= 0


def test_a_forest_without_out_of_bag_rows():
    model = fit(weibull(300, 0), sn.Forest(5, bootstrap=False, min_leaf=50), tail="weibull")
    assert (SUBJECTS.select(model.survival(within=1, given=1)).to_series() < 1).all()


def test_the_tail_is_shown_and_saved_and_checked(model, tmp_path):
    assert "Weibull past time 1, with the shape 0." in repr(model)
    model.save(path := tmp_path / "model")
    assert sn.load(path).predict(SUBJECTS, 3, cause=1).equals(model.predict(SUBJECTS, 3, cause=1))
    rewrite(path, "tail.npy", np.negative)
    with refused("is damaged"):
        sn.load(path)
    with refused("tail='linear' is not known"):
        fit(outcomes("1 2"), sn.KNN(1), tail="linear")


def test_copies_in_a_cluster_say_no_more_of_the_shape():
    generator = np.random.default_rng(0)
    time = generator.weibull(2, 400)
    rows = pl.DataFrame({"time": time.clip(max=1), "event": time < 1, "x": 0.0}).with_row_index(
        "id"
    )
    once = fit(rows, sn.Cox(), id="id", tail="weibull")._predictor.estimator.tail
    copied = fit(pl.concat([rows] * 10), sn.Cox(), cluster="id", tail="weibull")
    close(copied._predictor.estimator.tail.shape, once.shape, 0.01)


@pytest.mark.parametrize("renewal", [14, 23])
def test_a_heap_of_renewals_is_not_taken_for_a_trend(renewal):
    """Otherwise the hazard is constant. Its mean over the later year is 0.02 + 0.15 / 12."""
    generator = np.random.default_rng(0)
    month = np.ceil(generator.exponential(50, 20_000))
    month = np.where(generator.random(len(month)) < 0.15, np.minimum(month, renewal), month)
    rows = pl.DataFrame({"time": np.minimum(month, 24), "event": month <= 24})
    rows = rows.with_columns(x=generator.normal(size=len(month)))
    model = fit(rows, sn.Cox(), tail="weibull")
    renewed = rows.head(1).select(model.survival(within=12, given=24)).item()
    close(renewed, np.exp(-0.02 * 12) * 0.85, 0.05)


def monthly(shape, rounding=np.ceil, renewal=None, subjects=20_000):
    """Weibull times with a scale of 24 months, which is also when follow-up ends."""
    generator = np.random.default_rng(0)
    time = 24 * generator.weibull(shape, subjects)
    if renewal:
        time = np.where(generator.random(subjects) < 0.15, np.minimum(time, renewal), time)
    return pl.DataFrame({"x": 0.0, "time": rounding(time.clip(max=24)), "event": time <= 24})


def shape_of(rows):
    return fit(rows, sn.Cox(), tail="weibull")._predictor.estimator.tail.shape[0]


@pytest.mark.parametrize("shape", [0.6, 2])
@pytest.mark.parametrize("renewal", [13, 18, 23, 24])
def test_a_heap_of_renewals_hides_no_trend(shape, renewal):
    close(shape_of(monthly(shape, renewal=renewal)), shape, 0.3)


@pytest.mark.parametrize("rounding", [np.floor, np.round])
def test_a_last_month_that_is_short_of_events_hides_no_trend(rounding):
    close(shape_of(monthly(2, rounding)), 2, 0.3)


@pytest.mark.parametrize("unit", [30.44, 0.1, 1 / 12, 4.33])
def test_the_unit_of_time_moves_no_heap_to_another_span(unit):
    rows = monthly(2, renewal=18, subjects=3000)
    close(shape_of(rows.with_columns(pl.col("time") * unit)), shape_of(rows), 1e-6)


def early_burst(subjects, burst, scale=200):
    """Half leave in a burst. The others have a constant hazard, until follow-up ends at time 24."""
    generator = np.random.default_rng(0)
    time, early = generator.exponential([[scale], [0.5]], (2, subjects))
    early = {"heap": 1, "later heap": 9, "spread": early}[burst]
    time = np.where(generator.random(subjects) < 0.5, np.minimum(time, early), time)
    return pl.DataFrame({"x": 0.0, "time": time.clip(max=24), "event": time <= 24})


def next_year(model):
    return pl.DataFrame({"x": [0.0]}).select(model.incidence(within=12, given=24)).item()


@pytest.mark.parametrize("burst", ["heap", "later heap", "spread"])
@pytest.mark.parametrize(("subjects", "error"), [(1000, 0.4), (50_000, 0.1)])
def test_an_early_burst_of_events_does_not_set_the_late_rate(burst, subjects, error):
    """The errors are about two standard errors of the rate, with the shape's."""
    model = fit(early_burst(subjects, burst), sn.Cox(), tail="weibull")
    for each in (model, model.without_rows()):
        assert abs(next_year(each) / -np.expm1(-12 / 200) - 1) < error


def test_a_long_burst_does_not_set_the_late_rate_of_small_tables():
    """Each table has about four events after the burst, so the mean of 40 errs by about 8%."""
    generator, risks = np.random.default_rng(0), []
    for _ in range(40):
        early = generator.random(100) < 0.3
        time = np.where(early, generator.uniform(0, 8, 100), 8 + generator.exponential(300, 100))
        rows = pl.DataFrame({"x": 0.0, "time": time.clip(max=24), "event": time <= 24})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The tail rests on")
            risks.append(next_year(fit(rows, sn.Cox(), tail="weibull")))
    assert abs(np.mean(risks) / -np.expm1(-12 / 300) - 1) < 0.25


def test_a_burst_counts_by_its_weight():
    rows = early_burst(4000, "heap", 2000).with_columns(w=1.0)
    burst = rows.filter(time=1)
    sampled = pl.concat([rows.filter(pl.col("time") != 1), burst.head(3).with_columns(w=670.5)])
    whole, thinned = (fit(each, sn.Cox(), weights="w", tail="weibull") for each in (rows, sampled))
    close(next_year(thinned), next_year(whole), 1e-6)


def test_a_burst_that_no_event_follows_does_not_recur():
    with warned("tail rests on 0 events after time 1, so its risks past 24 are exactly 0"):
        assert next_year(fit(early_burst(1000, "heap", 1e12), sn.Cox(), tail="weibull")) == 0


@pytest.mark.parametrize(("weight", "events"), [(2, 4), (7.5, 2)])
def test_a_cause_with_few_late_events_is_named(weight, events):
    """Whole weights are counts, and others are not."""
    rows = weibull(500, 0).with_columns(w=1.0)
    rare = pl.DataFrame({"x": [-0.5, 0.5], "time": 0.9, "event": 2, "w": float(weight)})
    options = {"weights": "w", "tail": "weibull", **CAUSES}
    with warned(f"tail of cause 2 rests on {events} events.*mostly noise") as given:
        fit(pl.concat([rows, rare], how="vertical_relaxed"), sn.KNN(100), **options)
    assert len(given) == 1


def burst_by_group(subjects):
    """Half of one group leave in the first month. Later on the groups do not differ."""
    rows = early_burst(subjects, "heap").with_row_index("id")
    stay = (pl.col("time") > 1) | (pl.col("id") % 2 == 1)
    return rows.filter(stay).with_columns(x=(pl.col("id") % 2).cast(pl.Float64))


@pytest.mark.parametrize("learner", [sn.Cox(), sn.BoostedCox()], ids=repr)
def test_an_early_difference_that_is_carried_on_draws_a_warning_whose_remedy_works(learner):
    rows, options = burst_by_group(20_000), {"features": ["x"], "tail": "weibull"}
    with warned("differences between subjects that the events after time 11\\.9+ contradict"):
        fit(rows, learner, **options)
    late = rows.filter(pl.col("time") > 12).with_columns(start=12.0)
    model = fit(late, learner, entry="start", **options)
    risks = pl.DataFrame({"x": [0.0, 1]}).select(model.incidence(within=12, given=24))
    assert np.abs(risks.to_numpy() / -np.expm1(-12 / 200) - 1).max() < 0.2


def test_counts_are_evidence_against_a_tail_and_copies_in_a_cluster_are_not():
    rows, options = burst_by_group(200), {"features": ["x"], "tail": "weibull"}
    fit(pl.concat([rows] * 100), sn.Cox(), cluster="id", **options)
    with warned("contradict"):
        fit(rows.with_columns(w=100), sn.Cox(), weights="w", **options)


def test_the_report_of_a_loaded_model_lists_the_warning_about_its_tail(tmp_path):
    rows = burst_by_group(5000)
    with warned("contradict"):
        model = fit(rows.head(3000), sn.Cox(), features=["x"], tail="weibull")
    for each in (model.without_rows(), model):
        each.save(tmp_path / "model")
        loaded = sn.load(tmp_path / "model")
        close(next_year(loaded), next_year(each))
    loaded.report(rows.slice(3000), tmp_path / "report.html", 18)
    assert "continues differences between subjects" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("origin", [0, 1_700_000_000])
def test_a_burst_that_is_too_small_to_be_plain_draws_a_warning(origin):
    time = np.array([*range(1, 9), 15, *[24] * 20])
    rows = pl.DataFrame({"x": 0.0, "start": origin, "time": origin + time, "event": time < 24})
    with warned(f"9 events after time {origin}, with 1 in the later half.* past {origin + 24} "):
        fit(rows, sn.Cox(), entry="start", tail="weibull")
