import numpy as np
import polars as pl
import pytest
from scipy.stats import beta, binom

import survneighbors as sn
from tests.support import close, fit, outcomes, overall, refused, warned

Z = 1.959964


def groups(rows, seed, rates=(0.3, 0.9), causes=1):
    generator = np.random.default_rng(seed)
    x = generator.integers(2, size=rows)
    time, end = generator.exponential(1 / np.array(rates)[x]), generator.uniform(1, 3, rows)
    event = (time <= end) * generator.integers(1, causes + 1, rows)
    return pl.DataFrame({"x": x * 1.0, "time": np.minimum(time, end), "event": event})


def book(rows, x=1.0):
    return pl.DataFrame({"x": np.full(rows, x)})


def error_of(model, *given, **options):
    _, _, low, high = model.expected_events(*given, **options).row(0)
    return (high - low) / 2 / Z


@pytest.mark.parametrize("subjects", [100, 10_000])
@pytest.mark.parametrize(("causes", "period"), [(1, 1e-9), (2, 1e-9), (1, 0.5), (2, 0.5)])
@pytest.mark.one_in(3)
def test_the_error_is_chance_and_that_of_the_groups_own_curve(subjects, causes, period):
    table = groups(3000, 0, causes=causes).with_columns((pl.col("time") / period).ceil() * period)
    marks = [1, 2][:causes]
    model = fit(table, sn.Radius(0.5), causes=marks)
    curve = table.filter(x=1).select(sn.aalen_johansen("time", "event", marks, given=0.5))
    curve = curve.unnest("aalen_johansen").filter(pl.col("time") <= 1.5, cause=1)
    risk, error = curve["incidence", "std_error"].row(-1)
    close(model.expected_events(book(subjects), 1, 0.5, 1)["expected"], subjects * risk)
    expected = np.sqrt(subjects * risk * (1 - risk) + (subjects * error) ** 2)
    close(error_of(model, book(subjects), 1, 0.5, 1) / expected, 1, 0.04)


def test_the_interval_holds_the_total_where_the_model_is_biased():
    model = overall(groups(3000, 0))
    _, expected, low, high = model.expected_events(book(5000), 1).row(0)
    truth = 5000 * -np.expm1(-0.9)
    assert low == expected < 0.8 * truth
    assert truth < high < 1.2 * truth


def test_values_scale_the_total_and_a_large_one_its_chance():
    model = fit(groups(3000, 0), sn.Cox())
    rows = book(400).with_columns(fee=3.0, one_large=np.r_[1000.0, np.ones(399)])
    close(
        model.expected_events(rows, [1, 2], value="fee")[:, 1:],
        3 * model.expected_events(rows, [1, 2])[:, 1:],
        1e-9,
    )
    assert error_of(model, rows, 1, value="one_large") > 300


def test_several_spans_and_all_causes():
    model = fit(groups(2000, 0, causes=2), sn.Cox(), causes=[1, 2])
    together = model.expected_events(book(300), [0, 1, 0.5], 0.2)
    assert together.columns == ["within", "expected", "conf_low", "conf_high"]
    assert together.row(0) == (0, 0, 0, 0)
    close(together[1], model.expected_events(book(300), 1, 0.2), 0.005)
    close(
        together["expected"][1],
        sum(model.expected_events(book(300), 1, 0.2, at)["expected"] for at in (1, 2)),
    )
    assert model.expected_events(book(0), 1).row(0) == (1, 0, 0, 0)


def test_counts_are_subjects_and_clusters_widen_the_interval():
    table = groups(500, 0).with_columns((pl.col("time") * 8).ceil() / 8, unit=pl.int_range(500))
    copies = pl.concat([table] * 4)
    counts = copies.drop("unit").group_by(pl.all(), maintain_order=True).len("w")
    once, independent = (fit(rows, sn.Radius(0.5), features="x") for rows in (table, copies))
    counted, clustered = (
        fit(counts, sn.Radius(0.5), weights="w"),
        fit(copies, sn.Radius(0.5), cluster="unit"),
    )
    many = book(100_000)
    close(
        error_of(counted, book(10).with_columns(w=10_000), 1) / error_of(independent, many, 1),
        1,
        0.02,
    )
    close(error_of(clustered, many, 1) / error_of(once, many, 1), 1, 0.02)
    close(error_of(independent, many, 1) / error_of(once, many, 1), 0.5, 0.03)


def test_a_tail_is_less_certain_than_follow_up():
    model = fit(groups(3000, 0, (0.3, 0.3)), sn.Cox(), tail="weibull")
    errors = [error_of(model, book(100_000), 1, given) for given in (0, 3, 12)]
    assert errors[2] > 1.5 * errors[1] > 1.5**2 * errors[0]


def test_a_rate_in_the_tail_has_the_error_of_its_events():
    """Just past follow-up, a line through the late log hazards has an error of 2 / √events."""
    table = groups(20_000, 0, (0.3, 0.3)).with_columns(x=0.0)
    table = table.with_columns(
        event=pl.col("event") * (pl.col("time") <= 1), time=pl.col("time").clip(0, 1)
    )
    model = fit(table, sn.Cox(), tail="weibull")
    _, expected, low, high = model.expected_events(book(10**6, 0.0), 0.05, 1).row(0)
    events = table.filter(pl.col("time") > 0.5)["event"].sum()
    assert 1.6 < (high - low) / 2 / Z / expected * np.sqrt(events) < 2.4


def test_what_would_make_a_total_wrong_is_told():
    table = groups(300, 0).with_columns(who=pl.int_range(300))
    model = fit(table, sn.Cox(), id="who", missing="drop")
    with warned("rows had the event by the time given=.*filter them out"):
        model.expected_events(table.filter(pl.col("time") < 1), 0.5, "time")
    with warned("Left out of the total: 1 row"):
        found = model.expected_events(pl.DataFrame({"x": [1.0, None]}), 1)
    close(found, model.expected_events(book(1), 1))
    with warned("rests on 1 event"):
        overall(outcomes("1 5 6 7 8 9")).expected_events(book(5), 2)
    with refused("repeats an id"):
        model.expected_events(pl.concat([table, table]), 1)
    for fee, problem in ((-1, "is negative"), (np.nan, "is missing"), ("ten", "column of numbers")):
        with refused(problem):
            model.expected_events(book(1).with_columns(fee=pl.lit(fee)), 1, value="fee")


def test_a_small_total_is_a_count_that_may_well_be_zero():
    generator = np.random.default_rng(0)
    rows = pl.DataFrame({"time": generator.exponential(size=20_000), "event": True, "x": 0.0})
    model = fit(rows, sn.Cox())
    for span, _, low, high in model.expected_events(
        rows.head(100), np.geomspace(0.003, 0.2, 25)
    ).rows():
        assert binom.pmf(np.arange(np.ceil(low), high + 0.5), 100, -np.expm1(-span)).sum() > 0.92
    lumpy = rows.head(100).with_columns(value=np.append(10_000, np.ones(99)))
    assert model.expected_events(lumpy, 0.17, value="value")["conf_high"][0] > 10_020


def test_a_book_of_one_rare_level_gets_a_wide_interval():
    """Its two training rows ended early, by chance. That must not rule out the usual risk."""
    generator = np.random.default_rng(0)
    rows = pl.DataFrame({"time": [0.02, 0.03, *generator.exponential(size=198)], "event": True})
    rows = rows.with_columns(ward=pl.Series(["rare"] * 2 + ["a", "b"] * 99))
    model, book = fit(rows, sn.KNN(200)), pl.DataFrame({"ward": ["rare"] * 400})
    _, expected, low, high = model.expected_events(book, within=0.5).row(0)
    assert low < 0.8 * expected < 400 * -np.expm1(-0.5) < high


@pytest.mark.parametrize("learner", [sn.KNN(60), sn.Forest(50)], ids=repr)
def test_curves_that_end_at_zero_do_not_rule_out_survivors(learner):
    """All 300 training rows end before time 5, which e⁻⁵ of the book outlive."""
    generator = np.random.default_rng(2)
    x, time = generator.normal(size=300), generator.exponential(size=300)
    model = fit(pl.DataFrame({"x": x, "time": time, "event": True}), learner, tail="weibull")
    many = pl.DataFrame({"x": generator.normal(size=3000)})
    _, expected, low, _ = model.expected_events(many, within=5).row(0)
    close(expected, 3000)
    assert 2800 < low < 3000 * -np.expm1(-5)


@pytest.mark.parametrize(("x", "total"), [(0.0, 50), (1.0, 0)])
def test_neighbors_who_all_fare_alike_leave_no_width_and_a_warning(x, total):
    rows = pl.DataFrame({"x": np.arange(200) / 199, "time": np.arange(1, 201), "event": True})
    model = fit(rows, sn.KNN(5), features=["x"])
    with warned("risk of 0 or 1.*no width"):
        found = model.expected_events(book(50, x), within=100)
    close(found, [[100, total, total, total]])


def with_safe_group(times):
    """Of 1,000 rows that are followed until time 24, 100 are safe, and have these events."""
    usual = np.random.default_rng(0).exponential(24, 900)
    time = np.r_[times, np.full(100 - len(times), np.inf), usual]
    return pl.DataFrame({"x": np.arange(1000) < 100, "time": time.clip(0, 24), "event": time < 24})


@pytest.mark.parametrize("learner", [sn.Cox(), sn.Auto()], ids=repr)
@pytest.mark.parametrize("early", [0, 1, 3])
def test_a_group_with_few_events_gets_about_jeffreys_upper_limit(learner, early):
    model = fit(with_safe_group([*np.arange(early) + 5, 15, 20]), learner)
    high = model.expected_events(pl.DataFrame({"x": [True] * 10_000}), 12)["conf_high"][0]
    assert 0.8 < high / 10_000 / beta.ppf(0.975, early + 0.5, 100.5 - early) < 1.25


@pytest.mark.parametrize(("within", "tail"), [(12, "flat"), (24, "flat"), (36, "weibull")])
def test_a_group_without_any_event_leaves_cox_no_width_and_a_warning(within, tail):
    with warned("separate the events"):
        model = fit(with_safe_group([]), sn.Cox(), tail=tail)
    with warned("risk of 0 or 1.*no width"):
        model.expected_events(pl.DataFrame({"x": [True] * 10_000}), within)
