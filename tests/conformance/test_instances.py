"""Tables on which a method once gave a wrong number in silence, each with its right answer."""

import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.conformance.cells import Cell
from tests.conformance.simulation import Design, Simulated
from tests.support import START_STOP, close, fit, outcomes, overall, warned

LEARNERS = [sn.Auto(), sn.BoostedCox(), sn.Forest(100), sn.ForestKernel(100)]
CAUSES = [1, 2, 3]


def named(values):
    return pytest.mark.parametrize("learner", values, ids=lambda each: type(each).__name__)


def proportional(rows, seed, rate=1.0, effect=0.8, follow_up=3.0):
    """Exponential times, in which the first two of four features count."""
    generator = np.random.default_rng(seed)
    x = generator.normal(size=(4, rows))
    rates = rate * np.exp(effect * (x[0] - x[1] / 2))
    time, end = generator.exponential(1 / rates), follow_up * generator.random(rows)
    table = pl.DataFrame({f"x{at}": values for at, values in enumerate(x)})
    return table.with_columns(time=np.minimum(time, end), event=time <= end), rates


def mean_survival(model, rows, times):
    return model.predict(rows, times)[:, 1:].to_numpy().mean(axis=0)


def error(model, rows, rates):
    times = np.linspace(0.1, 1.5, 8)
    gaps = model.predict(rows, times)[:, 1:].to_numpy() - np.exp(-rates[:, None] * times)
    return np.sqrt(np.mean(gaps**2))


@pytest.fixture(scope="module")
def heaps():
    generator = np.random.default_rng(0)
    day = np.ceil(generator.exponential(1500, 10_000))
    day = np.where((generator.random(10_000) < 0.25) & (day > 365), 365, day)
    day = np.where(generator.random(10_000) < 0.1, 1, day)
    return pl.DataFrame({"x": generator.normal(size=10_000), "time": day, "event": True})


def test_the_default_keeps_heaps_of_events(heaps):
    model, times = fit(heaps, sn.Auto()), [1, 364, 365]
    observed = [(heaps["time"] > day).mean() for day in times]
    close(mean_survival(model, heaps.head(500), times), observed, 0.005)
    first_day = model.curves(heaps.head(20), [1], 0.95)
    assert (first_day["conf_low"] < first_day["conf_high"]).all()


def test_own_scores_and_refits_keep_heaps_of_events(heaps):
    model = fit(heaps, sn.Cox())
    close(model.brier(times=[1])["brier"], model.brier(heaps, [1])["brier"], 0.001)
    assert model.curves(heaps.head(1), [1], 0.95, refits=2)["std_error"].item() < 0.02


def test_a_thinned_baseline_follows_the_large_steps_of_a_tail():
    table = proportional(30_000, 0, rate=0.3, effect=0.0, follow_up=1e9)[0]
    end = np.random.default_rng(1).exponential(1.0, len(table))
    table = table.with_columns(time=pl.min_horizontal("time", end), event=pl.col("time") <= end)
    curve = (
        table.select(sn.kaplan_meier("time", "event"))
        .unnest("kaplan_meier")
        .filter(pl.col("n_event") > 0, pl.col("n_risk").is_between(30, 300))
    )
    model = fit(table.with_columns(x=0).select("time", "event", "x"), sn.Auto())
    close(mean_survival(model, pl.DataFrame({"x": [0]}), curve["time"]), curve["survival"], 0.012)


def discrete(rows, causes):
    generator = np.random.default_rng(causes)
    time = generator.geometric(0.45, rows)
    event = generator.integers(1, causes + 1, rows) * (time <= 4)
    return pl.DataFrame(generator.normal(size=(rows, 2))).with_columns(
        time=time.clip(1, 4), event=event
    )


@pytest.mark.parametrize("causes", [1, 3])
@named([sn.KNN(200, adjust="cox"), sn.ForestKernel(50, adjust="boosted"), sn.Cox(), *LEARNERS[:2]])
@pytest.mark.one_in(3)
def test_discrete_time(learner, causes):
    table = discrete(2000, causes)
    model = fit(table, learner, causes=CAUSES[:causes])
    close(mean_survival(model, table.head(500), [2]), (table["time"] > 2).mean(), 0.01)
    observed = ((table["time"] <= 2) & (table["event"] == 1)).mean()
    close(table.head(500).select(model.incidence(2, 1).mean()), observed, 0.01)


def case_cohort(seed):
    table = proportional(41_000, seed, rate=0.0068)[0]
    drawn = pl.int_range(pl.len()) % 40 == 0
    return table.filter(pl.col("event") | drawn).with_columns(w=40 - 39 * pl.col("event"))


@named(LEARNERS)
@pytest.mark.one_in(2)
def test_case_cohort_weights_give_the_mean_risk(learner):
    model = fit(case_cohort(0), learner, weights="w", robust=True)
    rows, rates = proportional(4000, 1, rate=0.0068)
    risk = 1 - rows.select(model.survival(1.5)).to_series().to_numpy()
    # Three standard errors, with 600 cases and 1,000 others.
    assert abs(risk.mean() / np.mean(-np.expm1(-1.5 * rates)) - 1) < 0.16
    assert np.corrcoef(risk, rates)[0, 1] > 0.6


def test_whole_sampling_weights_are_not_learned_from_as_copies():
    with warned("'w' look like sampling weights.*robust=True"):
        model = fit(case_cohort(0), sn.Forest(50), weights="w")
    told, rows = fit(case_cohort(0), sn.Forest(50), weights="w", robust=True), case_cohort(1)
    close(model.predict(rows, 1.5), told.predict(rows, 1.5))


@pytest.fixture(scope="module")
def subjects():
    generator = np.random.default_rng(0)
    group = generator.integers(2, size=20_000)
    time = np.ceil(4 * generator.exponential(1 / np.where(group, 0.826, 1 / 6))) / 4
    table = pl.DataFrame({"group": group, "time": time.clip(0, 8), "event": time <= 8})
    return table.sort("group", "time", "event")


def counted(subjects):
    return subjects.group_by(pl.all(), maintain_order=True).len("w")


@named([*LEARNERS, sn.Kernel(1.0, adjust="boosted")])
@pytest.mark.one_in(2)
def test_counts_give_what_copies_give(learner, subjects):
    model, groups = fit(counted(subjects), learner, weights="w"), pl.DataFrame({"group": [0, 1]})
    observed = subjects.group_by("group", maintain_order=True).agg((pl.col("time") > 3).mean())
    close(groups.select(model.survival(3)).to_series(), observed["time"], 0.01)


def test_the_errors_of_scores_count_subjects(subjects):
    found = []
    for table, options in ((subjects, {}), (counted(subjects), {"weights": "w"})):
        model, flat = (fit(table, sn.Radius(h), **options) for h in (1.0, 100.0))
        tables = sn.contrast(model, flat, table), model.importance(table), model.importance()
        found.append(np.concatenate([each["std_error"] for each in tables]))
    assert (np.abs(np.log(found[1] / found[0])) < 0.25).all()


def with_blanks(rows, seed):
    generator = np.random.default_rng(seed)
    score = np.where(generator.random(rows) < 0.3, np.nan, generator.integers(11, size=rows))
    rates = np.where(np.isnan(score), 1.2, 0.415 * np.exp(-0.1 * (score - 5)))
    time = generator.exponential(1 / rates)
    return pl.DataFrame({"score": score, "time": time.clip(0, 2), "event": time <= 2})


def test_blanks_that_mean_something():
    table, asked = with_blanks(5000, 0), pl.DataFrame({"score": [5, None]})
    risks = 1 - asked.select(fit(table, sn.Auto(), missing="learn").survival(1)).to_series()
    close(risks, [0.34, 0.70], 0.025)
    with warned("'score' .* missing=\"learn\""):
        fit(table, sn.Cox(), missing="impute")


@named(LEARNERS)
@pytest.mark.one_in(2)
def test_a_category_of_noise_costs_little(learner):
    labels = np.random.default_rng(2).integers(300, size=4500).astype(str)
    table = proportional(4500, 0)[0].with_columns(label=pl.Series(labels).cast(pl.Categorical))
    train, test = table.head(1500), table.tail(3000)
    test = test.filter(pl.col("label").is_in(train["label"].implode()))
    plain, noisy = (
        fit(rows, learner).score(test)["concordance"].item()
        for rows in (train.drop("label"), train)
    )
    assert noisy > plain - 0.02


def test_a_category_of_noise_does_not_shift_a_forests_mean():
    labels = pl.Series(np.random.default_rng(2).integers(200, size=3000).astype(str))
    table = proportional(3000, 0)[0].select(
        "x0", "x1", "time", "event", label=labels.cast(pl.Categorical)
    )
    plain, noisy = (
        mean_survival(
            fit(rows.head(1500), sn.Forest(100), missing="impute"), rows.tail(1500), [0.7]
        )
        for rows in (table.drop("label"), table)
    )
    close(noisy, plain, 0.015)


@named(LEARNERS)
@pytest.mark.one_in(2)
def test_a_large_category_that_matters_is_still_used(learner):
    generator = np.random.default_rng(0)
    level, effects = generator.integers(100, size=6000), generator.normal(size=100)
    table = proportional(6000, 0, np.exp(effects[level]), 0.0)[0]
    table = table.with_columns(label=pl.Series(level.astype(str)).cast(pl.Categorical))
    test = table.tail(3000).with_columns(truth=effects[level[3000:]])
    best = test.select(sn.concordance("time", "event", "truth")).item()
    assert fit(table.head(3000), learner).score(test)["concordance"].item() > best - 0.03


def test_time_that_starts_far_from_zero():
    table = proportional(600, 0)[0].with_columns(
        start=0.0, time=(pl.col("time") * 512).ceil() / 512
    )
    early, late = (
        fit(table.with_columns(pl.col("start", "time") + by), sn.Auto(), entry="start")
        for by in (0, 2000)
    )
    close(late.selection["ibs"], early.selection["ibs"], 1e-7)
    close(late.predict(table, 2001)[:, 1], early.predict(table, 1)[:, 1], 1e-7)
    close(late.brier(late.training)["brier"], early.brier(table)["brier"], 1e-7)


def test_a_risk_set_that_dies_out_early():
    table, asked = outcomes("1 3 4+ 5 6+", start=[0, 2, 2, 2, 2]), pl.DataFrame({"x": [0.0]})
    model = overall(table, entry="start")
    close(asked.select(model.survival(3, given=2), model.incidence(3, given=2)), [[0.75, 0.25]])
    close(model.curves(asked, [3], given=2)["survival"], 0.75)
    close(asked.select(model.rmst(4, given=2), model.median(given=2)), [[3.75, 5]])
    with warned("0 .* rows .* enter later.*given="):
        close(asked.select(model.survival(3)), 0)
    with warned("0 .* rows .* enter later.*given="):
        table.select(sn.kaplan_meier("time", "event", entry="start"))
    later = table.select(sn.kaplan_meier("time", "event", entry="start", given=2))
    close(later.unnest("kaplan_meier")["survival"], [0.75, 0.75, 0.375, 0.375])


def test_a_conditional_incidence_has_no_error_from_before():
    table = discrete(600, 3).with_columns(pl.col("time") + pl.int_range(600) / 1000)
    model, asked = fit(table, sn.Cox(), causes=CAUSES), table.head(2)
    assert not model.incidences(asked, level=0.9, given=2, within=0)["std_error"].to_numpy().any()
    # With noise for features, the rows that reach the time know as much as the whole table.
    later = table.filter(pl.col("time") > 2).select(sn.aalen_johansen("time", "event", CAUSES))
    expected = later.unnest("aalen_johansen").filter(pl.col("time") < 2.9).group_by("cause").last()
    center = table.select(pl.nth(0, 1).mean())
    close(
        model.incidences(center, [2.9], 0.9, given=2)["std_error"],
        expected.sort("cause")["std_error"],
        0.002,
    )


def test_errors_along_a_path():
    roles = {"id": "id", "visit": "day", "time": "futime", "event": "status", "event_value": 2}
    rows = sn.start_stop(sn.datasets.pbcseq(), **roles).drop_nulls(["ascites", "platelet"])
    features = ["age", "bili", "albumin", "protime", "edema", "ascites", "platelet"]
    model = fit(rows, sn.Auto(), time="stop", features=features, **START_STOP)
    curves = model.curves(rows, [1000, 3000, 4500], 0.95)
    assert curves["std_error"].max() <= 0.5
    assert curves.filter(pl.col("survival") < 0.001)["conf_high"].median() < 0.2


@pytest.mark.parametrize("role", ["id", "cluster"])
def test_rows_that_only_continue_are_not_censored(role):
    def censored(table, time):
        curve = table.select(sn.kaplan_meier(time, "event", entry="start", **{role: "id"}))
        return curve.unnest("kaplan_meier")["n_censor"].sum()

    cut = outcomes("2+ 5", start=[0, 2], id=[1, 1])
    assert censored(cut, "time") == 0
    assert censored(sn.datasets.heart(), "stop") == 28
    assert overall(cut, **START_STOP).risk_sets(cut.head(1))["n_censor"].sum() == 0


@pytest.mark.parametrize(("label", "others"), [("", 270), ("none", 270), ("unknown", 25)])
def test_a_catch_all_cluster(label, others):
    litters = [f"litter {at // 3}" for at in range(30)] + [label] * others
    table = proportional(len(litters), 0)[0].with_columns(litter=pl.Series(litters))
    risks = {"time": "time", "event": "event", "risk": "risk", "t": 1}
    for call in (
        lambda: fit(table, sn.KNN(9), cluster="litter"),
        lambda: sn.split(table, cluster="litter"),
        lambda: table.select(sn.kaplan_meier("time", "event", cluster="litter")),
        lambda: sn.validate(
            table.with_columns(risk=1 / (1 + (-pl.col("x0")).exp())), cluster="litter", **risks
        ),
    ):
        with warned(f"'litter'.* {label!r} .* {others} of"):
            call()


def test_events_of_weight_zero():
    with warned("weight of 0 in column 'w'") as given:
        fit(outcomes("1 2+ 3 4+", w=[0, 1, 0, 1]), sn.KNN(2), weights="w")
    assert not any("event_value" in str(each.message) for each in given)
    with warned("missing feature|Dropped") as given:
        fit(
            outcomes("1 2+ 3 4+").with_columns(x=pl.when(~pl.col("event")).then(1)),
            sn.KNN(2),
            missing="drop",
        )
    assert not any("event_value" in str(each.message) for each in given)
    competing = outcomes("1 2 3 4", w=[0, 1, 0, 1]).with_columns(event=pl.Series([1, 2, 1, 2]))
    with warned("cause 1 .* weight of 0"):
        fit(competing, sn.KNN(2), weights="w", causes=[1, 2])


@pytest.mark.parametrize("tied", [False, True])
def test_true_risks_have_a_slope_of_one(tied):
    generator = np.random.default_rng(0)
    x, noise = generator.normal(size=(2, 40_000))
    time, end = np.exp(x + noise), 6 * generator.random(40_000)
    time, end = 2 * np.ceil(np.array([time, end]) / 2) if tied else (time, end)
    shares = np.searchsorted(np.sort(generator.normal(size=10**6)), np.log(2) - x) / 10**6
    table = pl.DataFrame(
        {"time": np.minimum(time, end), "event": time <= end, "risk": shares.clip(1e-6, 1 - 1e-6)}
    )
    found = sn.validate(table, time="time", event="event", risk="risk", t=2, level=0.999)

    _, _, low, high = found.row(by_predicate=pl.col("measure") == "calibration_slope")
    assert 0.9 < low < 1 < high < 1.1


@pytest.mark.parametrize("effect", [0.0, 0.8])
@named([sn.Cox(), sn.KNN(100)])
def test_a_bound_on_tied_times(learner, effect):
    table, (rows, rates) = (
        proportional(2000, 0, 0.15, effect, 40)[0],
        proportional(5000, 1, 0.15, effect),
    )
    model = fit(table.with_columns(pl.col("time").ceil()), learner)
    bound = rows.select(model.lower_bound(0.9)).to_series().to_numpy()
    assert np.exp(-rates * np.floor(bound)).mean() > 0.885


def test_a_forests_ranking_holds_in_coarse_time():
    table, rates = proportional(2000, 0, follow_up=1e9)
    table = table.with_columns(pl.col("time").ceil())
    test = table.tail(1000).with_columns(truth=rates[1000:])
    best = test.select(sn.concordance("time", "event", "truth")).item()
    assert fit(table.head(1000), sn.Forest(60)).score(test)["concordance"].item() > best - 0.04


def test_a_few_rows_of_noise():
    ours, flat = [], []
    for seed in range(8):
        table, new = proportional(150, seed, effect=0.0)[0], proportional(200, 99, effect=0.0)
        ours.append(error(fit(table, sn.Auto()), *new))
        flat.append(error(overall(table), *new))
    assert np.mean(ours) < 1.25 * np.mean(flat)


def with_outlier(table):
    return table.with_columns(x0=pl.when(pl.int_range(pl.len()) == 3).then(1e6).otherwise("x0"))


@named([sn.Auto(), sn.ForestKernel(50, adjust="cox")])
@pytest.mark.one_in(2)
def test_one_gross_outlier_does_little_harm(learner):
    def skewed(rows, seed):
        """The effect is linear in the feature, and far from linear in its ranks."""
        generator = np.random.default_rng(seed)
        x = generator.exponential(size=(3, rows))
        rates = 0.4 * np.exp(0.8 * x[0])
        table = pl.DataFrame({f"x{at}": values for at, values in enumerate(x)})
        return table.with_columns(time=generator.exponential(1 / rates), event=True), rates

    tables, new = [skewed(600, seed)[0] for seed in range(3)], skewed(1000, 9)
    clean, spoiled = (
        np.mean([error(fit(each, learner), *new) for each in group])
        for group in (tables, map(with_outlier, tables))
    )
    assert spoiled < 1.15 * clean


@named([sn.Cox(), sn.KNN(20), sn.Kernel(30.0)])
def test_methods_that_an_outlier_misleads_say_so(learner):
    with warned("'x0' .* 1e\\+06 .* row 3"):
        fit(with_outlier(proportional(300, 0)[0]), learner)


@pytest.mark.parametrize(("follow_up", "fee"), [(3.0, 0), (3.0, 20), (1e9, 0)])
def test_a_feature_that_accumulates_with_time(follow_up, fee):
    table = proportional(1000, 0, follow_up=follow_up)[0].with_columns(
        price=(pl.col("x0") / 2).exp()
    )
    noise = np.random.default_rng(1).uniform(0.9, 1.1, 1000)
    with warned("'total' grows with the time observed, 'time'"):
        fit(table.with_columns(total=fee + pl.col("time") * pl.col("price") * noise), sn.Cox(1))


def test_a_total_in_start_stop_rows_must_end_at_the_rows_start():
    rows = Simulated(Design(visits=True), 0).training.drop("weight")
    rate = (pl.col("score") / 2).exp()
    assert fit(rows.with_columns(total=pl.col("start") * rate), sn.Cox(), **START_STOP).horizon > 0
    with warned("'total' grows with the time observed"):
        fit(rows.with_columns(total=pl.col("time") * rate), sn.Cox(1), **START_STOP)


def test_age_at_entry_is_no_total_on_the_scale_of_age():
    table = proportional(1000, 0)[0].with_columns(
        age=np.random.default_rng(1).uniform(20, 80, 1000)
    )
    table = table.with_columns(start="age", time=pl.col("age") + pl.col("time"))
    assert "age" in fit(table, sn.Cox(), entry="start").columns.features


def test_a_code_for_missing_values_in_many_rows_is_an_outlier():
    table = proportional(300, 0)[0]
    with warned("'x0' has the value -999"):
        fit(table.with_columns(x0=pl.when(pl.col("x3") > 1.2).then(-999).otherwise("x0")), sn.Cox())


@named([sn.Cox(), sn.BoostedCox(5)])
def test_time_that_is_too_coarse_for_cause_specific_hazards(learner):
    with warned("of the subjects have their event at time 1. With competing causes"):
        fit(discrete(500, 3).with_columns((pl.col("time") + 1) // 2), learner, causes=CAUSES)


def test_an_absent_competing_cause():
    table, rates = proportional(300, 0)
    table = table.with_columns(pl.col("event").cast(pl.Int64), risk=-np.expm1(-rates))
    named = {"time": "time", "event": "event", "risk": "risk", "t": 1}
    for judge, options in ((sn.validate, {}), (sn.net_benefit, {"thresholds": [0.2, 0.5]})):
        plain = judge(table, **named, **options)
        assert judge(table, causes=[1, 2], cause=1, **named, **options).equals(plain)


def test_separation_is_noticed_where_round_off_has_ended_the_steps():
    cell = Cell("Cox", ("a category of noise", "a late origin"))
    with warned("separate the events"):
        cell.fit(cell.table.training)
