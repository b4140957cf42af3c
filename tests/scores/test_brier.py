import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import survneighbors as sn
from tests import plain
from tests.support import (
    KINDS,
    SEEDS,
    START_STOP,
    close,
    fit,
    options_for,
    outcomes,
    overall,
    random_table,
    refused,
    warned,
)


@pytest.mark.parametrize(
    ("spec", "at"), [("1 2 2+ 3", 2.5), ("1 2 3 4", 1.2), ("1 2 3 4", 1.7), ("1 2 3 4", 4)]
)
def test_a_prediction_of_one_half_scores_a_quarter(spec, at):
    table = outcomes(spec).cast({"time": pl.Int64})
    close(table.select(sn.brier_score("time", "event", pl.lit(0.5), at)).item(), 0.25)


def test_a_test_time_past_the_training_times_is_no_error():
    close(overall(outcomes("1 2 3 4")).brier(outcomes("1 3 9"), [2])["brier"], [0.25])


def test_past_the_training_rows_follow_up():
    model, rows = overall(outcomes("1 2 3+ 3+")), outcomes("1 5 6")
    close(model.brier(rows, [4])["brier"], [0.25])
    for ask in (
        lambda **how: model.brier(rows, [4], **how),
        lambda **how: model.score(rows, 4, **how),
    ):
        with refused("usable horizon is 3"):
            ask(censoring="training")
    assert model.score(rows, 3, censoring="training")["ibs"].is_finite().all()


@pytest.mark.parametrize("spec", ["1 2 4 6+", "1 2+ 4 6"])
def test_past_the_scored_rows_follow_up(spec):
    model, rows = overall(outcomes("1 2 8 10 12 14+")), outcomes(spec)
    asks = {
        "brier": lambda: model.brier(rows, [3, 9]),
        "auc": lambda: model.auc(rows, [3, 9]),
        "ibs": lambda: model.score(rows, 9),
        "observed": lambda: model.calibration(rows, 9),
        "importance": lambda: model.importance(rows, 9),
        "difference": lambda: sn.contrast(model, model, rows, 9),
    }
    for column, ask in asks.items():
        with warned("follow-up ends at 6, so there is no score at 9"):
            *earlier, last = ask()[column]
        assert last is None
        assert None not in earlier
    for score in (sn.brier_score, sn.auc):
        with warned("follow-up ends at 6"):
            assert rows.select(score("time", "event", pl.lit(0.5), 9)).item() is None
    assert model.score(rows).equals(model.score(rows, 6))


def test_a_horizon_of_the_fit_is_shortened_with_a_warning(gbsg2):
    short = gbsg2[1].filter(pl.col("time") <= 1000)
    with warned("not to 2000"):
        model = fit(gbsg2[0], sn.KNN([9, 90]), validation=short, horizon=2000)
    with warned("not to 2000"):
        close(model.score(short)["ibs"], [model.selection["ibs"].min()])


@pytest.mark.parametrize("censoring", ["marginal", "training"])
def test_the_last_day_of_a_study(censoring):
    rows = outcomes("3 12 12+ 12+", risk=[4, 2, 3, 1])
    close(overall(rows.drop("risk")).brier(rows, [12], censoring=censoring)["brier"], [0.25])
    scores = sn.brier_score("time", "event", pl.lit(0.5), 12), sn.auc("time", "event", "risk", 12)
    close(rows.select(scores).row(0), [0.25, 0.75])


def cohort(seed, follow_up, pieces=1):
    """With `pieces`, a subject's x is drawn anew at each of so many visits."""
    generator, rows = np.random.default_rng(seed), 12_000
    visits = np.sort(generator.uniform(0, 3, (rows, pieces)) * (np.arange(pieces) > 0))
    x, ends = generator.normal(size=visits.shape), np.c_[visits[:, 1:], np.full(rows, np.inf)]
    dies = visits + generator.exponential(2 * np.exp(-x))
    death = np.where(dies < ends, dies, np.inf).min(axis=1, keepdims=True)
    last = np.minimum(death, follow_up * (generator.uniform(size=(rows, 1)) + 1e-6))
    table = {
        "id": np.arange(rows).repeat(pieces),
        "start": visits.ravel(),
        "time": np.minimum(ends, last).ravel(),
        "event": ((death == last) & (death < ends)).ravel(),
        "x": x.ravel(),
    }
    return pl.DataFrame(table).filter(pl.col("time") - pl.col("start") > 1e-6)


@pytest.mark.parametrize("pieces", [1, 3])
@pytest.mark.parametrize(("training", "scored"), [(12, 3), (3, 12)])
@pytest.mark.one_in(3)
def test_another_cohort_scores_as_if_it_were_uncensored(training, scored, pieces):
    model = fit(cohort(0, training, pieces).head(1500), sn.KNN(60), **START_STOP)

    def scores(rows, **how):
        at = (model.brier(rows, [2], **how)["brier"], model.auc(rows, [2], **how)["auc"])
        return np.array([*np.ravel(at), model.score(rows, 2, **how)["ibs"].item()])

    truth, rows = scores(cohort(1, np.inf, pieces)), cohort(1, scored, pieces)
    np.testing.assert_allclose(scores(rows), truth, rtol=0.05)
    assert abs(scores(rows, censoring="training")[0] / truth[0] - 1) > 0.15


def test_brier_score_is_right_in_each_group():
    table = outcomes("1 2 2+ 3 1 3", group=[0, 0, 0, 0, 1, 1], s=[0.5] * 4 + [0.1, 0.8])
    score = sn.brier_score("time", "event", "s", 2.5)
    close(table.group_by("group").agg(score).sort("group")["brier"], [0.25, 0.025])
    close(table.select(score.over("group"))["brier"], [0.25] * 4 + [0.025] * 2)
    with refused("not a probability"):
        table.select(sn.brier_score("time", "event", "time", 2))


@settings(max_examples=16)
@given(SEEDS, KINDS, st.sampled_from(["marginal", "training"]))
def test_brier_and_ibs_equal_the_definition(seed, kind, censoring):
    train, test = random_table(seed, 40, **kind), random_table(seed + 1, 8, **kind)
    # One subject outlasts the horizon.
    test = test.with_columns(
        time=pl.when(pl.int_range(pl.len()) == pl.len() - 1).then(14.0).otherwise("time")
    )
    model = fit(train, sn.KNN(12), censoring=censoring, **options_for(**kind))
    histories, followed = kind["histories"], train if censoring == "training" else test
    found, weights = model.neighbors(test.drop("id")), np.zeros((len(test), len(train)))
    weights[found["row"], found["neighbor_row" if histories else "neighbor"]] = found["weight"]

    def survival(row, since, t):
        return plain.kaplan_meier(
            *plain.arrays(train, histories=histories), weights[row], t, since
        )[0]

    # Nothing jumps between whole numbers, so these sums are the exact integrals.
    times = np.arange(9)
    errors, entered = np.array(
        [
            plain.brier_terms(
                followed, test, survival, t, histories=histories, by_row=censoring == "training"
            )
            for t in times
        ]
    ).T
    close(
        model.brier(test, times[entered > 0])["brier"], errors[entered > 0] / entered[entered > 0]
    )
    widths = np.minimum(8.25 - times, 1)
    close(model.score(test, 8.25)["ibs"], [errors @ widths / (entered @ widths)])


@settings(max_examples=15)
@given(SEEDS)
def test_conditional_censoring_equals_the_papers_formula(seed):
    train, test, floor = random_table(seed), random_table(seed + 1, 8), 0.3
    model = fit(train, sn.KNN(6), features=["x"], censoring="conditional", censoring_floor=floor)
    rows, scores = (*plain.arrays(train, histories=False),), np.zeros(12)
    for (row,), found in model.neighbors(test).group_by("row"):
        weight = np.isin(np.arange(len(train)), found["neighbor"]) * 1.0
        y, died = test["time"][row], test["event"][row]
        for t in range(12):
            now, before = (
                plain.staying(*rows[:2], plain.endings(train), weight, 1, range(int(s)))
                for s in (t + 1, y)
            )
            w = 1 / floor if now < floor else 1 / now if y > t else died / before
            scores[t] += w * ((y > t) - plain.kaplan_meier(*rows, weight, t)[0]) ** 2 / len(test)
    close(model.brier(test, range(12))["brier"], scores)
    close(model.score(test, 12)["ibs"], [scores.mean()])


def test_no_feature_value_comes_from_the_future(method):
    train, test = random_table(0, 90, histories=True), random_table(1, 40, histories=True)
    model = fit(train, method, **options_for(histories=True, weights=False))
    poisoned = test.with_columns(x=pl.when(pl.col("start") >= 6).then(-pl.col("x")).otherwise("x"))
    assert model.brier(test, [3, 6]).equals(model.brier(poisoned, [3, 6]))
    assert model.score(test, 6)["ibs"].equals(model.score(poisoned, 6)["ibs"])
    # A radius that holds every row ignores the features.
    assert isinstance(method, sn.Radius) or not model.brier(test, [10]).equals(
        model.brier(poisoned, [10])
    )


@pytest.mark.parametrize("yearly", [False, True])
def test_the_true_effect_of_a_changing_feature_scores_best(yearly):
    def simulate(effect, seed):
        generator, lines = np.random.default_rng(seed), []
        for subject in range(2500):
            start, event = 0.0, False
            while start < 5 and not event:
                x, gap = generator.normal(), 1.0 if yearly else generator.exponential()
                wait = generator.exponential(4 * np.exp(-effect * x))
                event, stop = wait < gap, start + (gap if yearly else min(wait, gap) + 1e-6)
                lines.append((subject, start, stop, event, x))
                start = stop
        return pl.DataFrame(lines, ["id", "start", "time", "event", "x"], orient="row")

    test = simulate(1, 9)
    scores = [
        fit(simulate(effect, 0), sn.Cox(), **START_STOP).score(test, 4)["ibs"].item()
        for effect in (0.4, 1, 1.8)
    ]
    assert scores[1] < min(scores[0], scores[2])


def test_entry_at_zero_changes_no_score(gbsg2):
    train, test = (table.with_columns(start=0) for table in gbsg2)
    close(
        fit(train, sn.KNN(40), entry="start").score(test),
        fit(train.drop("start"), sn.KNN(40)).score(test),
    )


def test_an_early_censoring_that_empties_the_risk_set_weighs_on_nobody_later():
    """After (0, 1]+ come two rows, of which one fails at 3. Their curve is 1/2 at 4."""
    table = outcomes("1+ 3 5+", start=[0, 2, 2])
    model = fit(table, sn.KNN(3), entry="start")
    close(model.brier(table, [4])["brier"], [2 * 0.5**2 / 3])
