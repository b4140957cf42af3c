"""Spans that count from the time that a subject has reached."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.support import START_STOP, close, fit, outcomes, overall, random_table, refused, warned

ROWS = pl.DataFrame({"x": 0.0, "reached": [2.0, 3.0], "span": [3.0, 5.0]})


@pytest.fixture(scope="module")
def model():
    """Of those past 2, a quarter each end at 3, 5, 8 and 9."""
    return overall(outcomes("1 2 3 5 8 9"))


def test_spans_by_hand(model):
    span = {"within": 3, "given": "reached"}
    close(
        ROWS.select(model.survival(**span), model.incidence(**span)),
        [[1 / 2, 1 / 2], [2 / 3, 1 / 3]],
    )
    close(ROWS.select(model.rmst(**span)).to_series(), [1 + 2 * 0.75, 2 + 2 / 3])
    close(ROWS.select(model.survival(within="span", given="reached")).to_series(), [1 / 2, 1 / 3])
    close(ROWS.select(model.survival(within=3), model.rmst(within=2)), [[1 / 2, 1 + 5 / 6]] * 2)
    wide = model.predict(ROWS, within=[3, 1], given="reached")
    assert wide.columns == ["row", "survival_3", "survival_1"]
    close(wide[:, 1:], [[1 / 2, 3 / 4], [2 / 3, 1]])
    long = model.curves(ROWS, within=[3, 1], given="reached")
    close(
        long["time", "within", "survival"], [[5, 3, 1 / 2], [3, 1, 3 / 4], [6, 3, 2 / 3], [4, 1, 1]]
    )


def test_a_null_span_or_time_reached_gives_null(model):
    rows = ROWS.with_columns(reached=pl.Series([None, 2.0]), span=pl.Series([1.0, None]))
    assert rows.select(model.survival(within="span", given="reached")).null_count().item() == 2


@pytest.mark.parametrize("dtype", [pl.Float64, pl.Float32])
def test_a_sum_of_decimals_finds_its_event(dtype):
    model = overall(outcomes("0.7 0.8 2").cast({"time": dtype}))
    rows = pl.DataFrame({"x": [0.0], "reached": [0.7]}).cast({"reached": dtype})
    assert model.predict(rows, within=0.1, given="reached")[0, 1] == 0.5


def test_durations():
    table = outcomes("1 2 3 5 8 9").with_columns(time=pl.duration(days="time"))
    found = overall(table).predict(table.head(2), within=timedelta(days=3), given="time")
    close(found[:, 1], [3 / 5, 2 / 4])


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: ROWS.select(model.survival(3, "reached")),
        lambda model: ROWS.select(model.incidence(3, given="reached")),
        lambda model: ROWS.select(model.rmst(3, given="reached")),
        lambda model: model.predict(ROWS, [3, 8], "reached"),
        lambda model: model.curves(ROWS, [3], given="reached"),
        lambda model: model.explain(ROWS, 3, given="reached"),
        lambda model: model.effects(ROWS, "x", 3, given="reached"),
    ],
)
def test_a_time_that_has_been_reached_draws_one_warning(model, ask):
    with warned("time 3 is not after the 3 .* within=3") as given:
        ask(model)
    assert len(given) == 1


def test_default_times_and_quantiles_draw_none(model):
    assert model.curves(ROWS, given="reached")["survival"][0] == 1
    assert ROWS.select(model.median(given="reached")).to_series().to_list() == [6.5, 8]


def test_one_of_a_time_and_a_span_is_needed(model):
    for ask in (
        model.survival,
        model.rmst,
        lambda: model.predict(ROWS),
        lambda: model.explain(ROWS),
    ):
        with refused("which counts from 0, or within="):
            ask()
    with refused("within= takes the place of times="):
        model.curves(ROWS, 3, within=3)
    with refused("within must be a time of at least 0"):
        model.survival(within=-1)


def changing_sides(rows, seed):
    """Where x is 1, the hazard is high before time 1 and low after it; and the reverse at 0."""
    generator = np.random.default_rng(seed)
    x, chance = generator.integers(2, size=rows), generator.exponential(size=rows)
    early, late = np.where(x, [[1.0], [0.2]], [[0.2], [1.0]])
    time = np.where(chance < early, chance / early, 1 + (chance - early) / late)
    return pl.DataFrame(
        {"x": x, "z": generator.integers(2, size=rows), "time": time, "event": True}
    )


def test_explanations_are_of_the_span_that_lies_ahead():
    model = fit(changing_sides(4000, 0), sn.Radius(0.5))
    rows, gap = pl.DataFrame({"x": 1, "z": 0, "reached": [0.0, 1.0]}), np.exp(-0.2) - np.exp(-1)
    parts = model.explain(rows, within=1, given="reached")
    others = np.exp(-0.2) / (np.exp(-0.2) + np.exp(-1))
    close(parts.filter(feature="x")["contribution"], [-gap / 2, gap * others], 0.03)
    whole = parts.group_by("row", maintain_order=True).agg(
        pl.sum("contribution") + pl.first("baseline")
    )
    close(whole[:, 1], rows.select(model.survival(within=1, given="reached")).to_series())
    close(model.effects(rows[1], "z", within=1, given="reached")["survival"], np.exp(-0.2), 0.04)


def test_made_up_subjects_whom_nobody_resembles_get_the_overall_curve():
    model = fit(outcomes("1 2 5 6 7 8", x=[0.0, 0, 1, 1, 1, 1]), sn.Radius(0.5))
    with warned("no neighbor who reaches given="):
        parts = model.explain(pl.DataFrame({"x": [1.0]}), within=3, given=3)
    close(parts["contribution", "baseline"], [[0, 0.5]])


def remaining(table, risk, span, reached):
    rows = table.with_columns(risk=risk, time=pl.col("time") - reached).filter(pl.col("time") > 0)
    return sn.validate(rows, time="time", event="event", risk="risk", t=span)


@pytest.mark.parametrize("given", [400, "reached"])
def test_validation_is_among_those_at_risk(gbsg2, given):
    model, rows = fit(gbsg2[0], sn.Cox()), gbsg2[1].with_columns(reached=10 * pl.col("age"))
    risk, reached = (
        model.incidence(within=700, given=given),
        pl.col(given) if given == "reached" else given,
    )
    close(
        model.validate(rows, within=700, given=given)[:, 1:],
        remaining(rows, risk, 700, reached)[:, 1:],
        1e-7,
    )


def test_validation_takes_a_time_after_one_given(gbsg2):
    model, rows = fit(gbsg2[0], sn.Cox()), gbsg2[1]
    assert model.validate(rows, 1100, given=400).equals(model.validate(rows, within=700, given=400))
    for t, given in ((300, 400), (1100, "age")):
        with refused(f"Pass within={t}"):
            model.validate(rows, t, given=given)
    with refused("No row is at risk after given='time'"):
        model.validate(rows, within=90, given="time")


def test_the_row_that_holds_forecasts_and_later_rows_tell_the_outcome():
    train, test = (random_table(seed, 300, histories=True) for seed in (0, 1))
    # A gap ends what is known of a subject.
    test = test.with_columns(start=pl.col("start") + 0.5 * (pl.col("start") == 7))
    model, lines = fit(train, sn.Cox(), features=["x"], **START_STOP), []
    for rows in test.partition_by("id"):
        ahead = rows.filter(pl.col("time") > 5).rows(named=True)
        if ahead and ahead[0]["start"] <= 5:
            last = ahead[0]
            for row in ahead[1:]:
                last = row if row["start"] == last["time"] else last
            lines.append({"x": ahead[0]["x"], "time": last["time"], "event": last["event"]})
    expected = remaining(pl.DataFrame(lines), model.incidence(within=4, given=5), 4, 5)
    close(model.validate(test, within=4, given=5)[:, 1:], expected[:, 1:], 1e-7)
    with refused("Pass given= and within="):
        model.validate(test, 4)


def test_the_baseline_is_that_of_those_who_came_so_far():
    generator = np.random.default_rng(0)
    x = generator.normal(size=1000)
    rows = pl.DataFrame({"time": generator.exponential(np.exp(-1.5 * x)), "event": True, "x": x})
    model, span = fit(rows.with_columns(z=0.0), sn.Cox()), {"given": 1, "within": 0.5}
    peers = model.training.filter(pl.col("time") > 1).select(model.survival(**span).mean()).item()
    close(model.explain(model.training.head(1), **span)["baseline"], peers, 0.01)
    close(model.effects(None, "z", **span)["survival"], peers, 0.01)


@pytest.mark.parametrize("missing", ["error", "drop"])
def test_later_rows_tell_the_outcome_without_their_features(missing):
    roles = {"features": ["x"], "entry": "start", "id": "id", "missing": missing}
    model = fit(random_table(0, 300, histories=True), sn.Cox(), **roles)
    rows = random_table(1, 300, histories=True)
    blank = rows.with_columns(pl.when(pl.col("start") <= 5).then("x"))
    assert model.validate(blank, given=5, within=4).equals(model.validate(rows, given=5, within=4))


def test_a_span_without_a_training_event_warns():
    model, subject = overall(outcomes("1 2 9 10+")), pl.DataFrame({"x": [0.0]})
    with warned("no training row had its event in their span, such as from 3 to 8"):
        assert model.predict(subject, within=5, given=3)[0, 1] == 1
    assert model.predict(subject, within=6, given=3)[0, 1] == 0.5
