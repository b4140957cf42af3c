import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.support import close, competing_table, fit, outcomes, refused, warned

NAMES = {"time": "time", "event": "event", "risk": "risk"}


def cohort(rows, seed=0):
    """Exponential times, with each row's true risk by time 1."""
    generator = np.random.default_rng(seed)
    rate = 0.4 * np.exp(generator.normal(size=rows))
    event, censoring = generator.exponential(1 / rate), generator.exponential(2, rows)
    time = np.minimum(event, censoring)
    return pl.DataFrame({"time": time, "event": event < censoring, "risk": -np.expm1(-rate)})


def measures(data, t=1, **options):
    table = sn.validate(data, t=t, **NAMES | options)
    return {name: values for name, *values in table.rows()}


def test_a_case_by_hand():
    # G is 3/4 from time 2, so the rows weigh 1, 0, 4/3, 4/3 and 4/3.
    rows = outcomes("1 2+ 3 5 6+", risk=[0.8, 0.5, 0.3, 0.4, 0.1])
    with warned("there is no ici, e50, e90: there are too few events"):
        found = measures(rows, 4)
    close(found["auc"][0], (2 + 4 / 3) / (2 + 8 / 3))
    close(found["concordance"][0], 5 / 6)
    close(found["brier"][0], (0.04 + (0.49 + 0.16 + 0.01) * 4 / 3) / 5)
    close(found["null_brier"][0], 7 / 15 * 8 / 15)
    close(found["observed_over_expected"][0], 7 / 15 / 0.42)
    assert found["ici"] == [None] * 3


def test_true_risks_are_calibrated_and_extreme_ones_are_not():
    rows = cohort(20_000)
    found = measures(rows, level=0.999)
    for name in ("observed_over_expected", "calibration_slope"):
        assert found[name][1] < 1 < found[name][2] < found[name][1] + 0.15
    assert found["ici"][1] == 0
    hazard = -(-pl.col("risk")).log1p()
    extreme = measures(rows.with_columns(risk=1 - (-(hazard**1.25) / 4).exp()))
    close(extreme["calibration_slope"][0], found["calibration_slope"][0] / 1.25, 1e-3)
    assert extreme["ici"][1] > 0.1


def test_intervals_are_as_wide_as_estimates_vary():
    tables = np.array([list(measures(cohort(400, seed)).values()) for seed in range(150)])[:, :8]
    errors = (tables[..., 2] - tables[..., 1]).mean(axis=0) / 2 / 1.96
    # The spread of 150 estimates is itself known to 6%.
    close(errors / tables[..., 0].std(axis=0), np.ones(8), 0.1)


def test_counts_equal_repeated_rows_and_a_cluster_of_copies_adds_nothing():
    rows = cohort(300).with_columns(w=pl.int_range(300) % 3 + 1, who=pl.int_range(300))
    repeated = rows[np.repeat(np.arange(300), rows["w"])]
    counted, plain = measures(rows, weights="w"), measures(repeated)
    for name in list(plain)[:7]:
        close(counted[name], plain[name])
    once, twice = measures(rows), measures(pl.concat([rows, rows]), cluster="who")
    for name in list(plain)[:7]:
        close(twice[name], once[name])


@pytest.mark.parametrize(
    ("risk", "message"), [(None, "is missing"), (float("nan"), "is missing"), (1.2, "outside 0")]
)
@pytest.mark.parametrize("function", [sn.validate, sn.net_benefit])
def test_a_risk_must_be_a_chance(function, risk, message):
    with refused(message):
        function(outcomes("1 2", risk=[0.5, risk]), t=1, **NAMES)


def test_survival_passed_for_risk_is_noticed():
    with warned("pass 1 − survival"):
        measures(cohort(300).with_columns(risk=1 - pl.col("risk")))


def test_what_cannot_be_computed_is_null_with_the_reason():
    with warned("follow-up ends at"):
        assert {value[0] for value in measures(outcomes("1 2 3+", risk=0.5), 9).values()} == {None}
    with warned("the risks do not vary"):
        found = measures(cohort(100).with_columns(risk=0.3))
    assert (found["auc"][0], found["calibration_slope"][0]) == (0.5, None)


def test_net_benefit_by_hand():
    rows = outcomes("1 2+ 3 5 6+", risk=[0.8, 0.5, 0.3, 0.4, 0.1])
    table = sn.net_benefit(rows, t=4, thresholds=[0.2, 0.6, 0.9], **NAMES)
    # Above 0.2 are four rows, whose Kaplan-Meier risk is 1 − 3/4 · 1/2.
    close(table["model"], [0.8 * (5 / 8 - 3 / 8 / 4), 0.2, 0])
    close(table["treat_all"][0], 7 / 15 - 8 / 15 / 4)
    with warned("risk above 0.6 are not followed until 4"):
        short = sn.net_benefit(rows.with_columns(event=False), t=4, thresholds=0.6, **NAMES)
    assert short["model"].item() is None
    with refused("thresholds must be chances"):
        sn.net_benefit(rows, t=4, thresholds=[20], **NAMES)


def test_a_model_validates_its_own_risks(gbsg2):
    train, test = gbsg2
    model = fit(train, sn.Cox())
    expected = sn.validate(test.with_columns(risk=1 - model.survival(1000)), t=1000, **NAMES)
    close(model.validate(test, 1000).drop("measure"), expected.drop("measure"), 1e-8)
    with warned("the model's training rows"):
        model.validate(train, 1000)


def test_each_cause_is_validated():
    causes, rows = ["death", "relapse"], competing_table(1, 400)
    model = fit(competing_table(0, 300), sn.Cox(), causes=causes, features=["x"])
    risks = rows.with_columns(risk=model.incidence(6, cause="relapse"))
    expected = sn.validate(risks, t=6, causes=causes, cause="relapse", **NAMES)
    found = model.validate(rows, 6).filter(cause="relapse")
    close(found["estimate"], expected["estimate"], 1e-8)


def test_start_stop_rows_are_refused():
    heart = sn.datasets.heart()
    with refused("followed from time 0"):
        fit(heart, sn.Cox(), time="stop", entry="start", id="id").validate(heart, 100)


def test_the_slope_of_fine_and_gray_on_tied_causes():
    """Without censoring, a competing event is a row that stays at risk until the end."""
    generator = np.random.default_rng(0)
    risk, time = generator.uniform(0.1, 0.6, 200), generator.integers(1, 6, 200)
    table = pl.DataFrame({"risk": risk, "time": time, "event": 2 - (generator.random(200) < risk)})
    found = sn.validate(
        table,
        time="time",
        event="event",
        risk="risk",
        t=5,
        causes=[1, 2],
        cause=1,
        calibration="cox",
    )
    staying = table.select(
        time=pl.when(event=1).then("time").otherwise(9),
        event=pl.col("event") == 1,
        x=(-(1 - pl.col("risk")).log()).log(),
    )
    expected = sn.fit(staying, sn.Cox(), time="time", event="event").coefficients()["coefficient"]
    close(found.filter(measure="calibration_slope")["estimate"], expected, 1e-8)


@pytest.mark.parametrize("calibration", ["ipcw", "cox"])
def test_risks_that_separate_the_events_have_no_slope(calibration):
    table = pl.DataFrame({"time": np.arange(1, 41), "event": 1, "risk": np.linspace(0.9, 0.1, 40)})
    with warned("separate the events"):
        found = sn.validate(
            table, time="time", event="event", risk="risk", t=20, calibration=calibration
        )
    assert found.filter(measure="calibration_slope")["estimate"].item() is None


def test_a_risk_at_the_threshold_is_not_treated():
    table = pl.DataFrame(
        {"time": [1, 1, 3, 3], "event": [1, 1, 0, 0], "risk": [0.5, 0.2, 0.2, 0.2]}
    )
    found = sn.net_benefit(table, time="time", event="event", risk="risk", t=2, thresholds=[0.2])
    close(found["model"], [1 / 4])
