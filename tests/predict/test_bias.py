import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from survneighbors.methods.auto import Auto
from tests.support import START_STOP, close, fit, outcomes, random_table, refused, warned


def bent(rows, seed):
    """The risk is lowest in the middle of one feature, and five others are noise."""
    generator = np.random.default_rng(seed)
    x = generator.normal(size=(6, rows))
    rates = np.exp(np.abs(x[0]) - 0.8)
    table = pl.DataFrame({f"x{at}": values for at, values in enumerate(x)})
    return table.with_columns(time=generator.exponential(1 / rates), event=True), np.exp(
        -0.7 * rates
    )


@pytest.mark.parametrize("method", [sn.KNN(200), sn.Cox()])
@pytest.mark.one_in(2)
def test_the_interval_holds_the_true_curve_where_the_plain_one_does_not(method):
    model, (subjects, truth) = fit(bent(800, 0)[0], method), bent(300, 1)
    plain, ours = (model.curves(subjects, [0.7], 0.95, bias=bias) for bias in (False, True))
    held = [
        pl.Series(truth).is_between(*each["conf_low", "conf_high"]).mean() for each in (plain, ours)
    ]
    assert held[0] < 0.6
    assert held[1] > 0.88
    assert (ours["conf_high"] - ours["conf_low"]).mean() < 0.33
    assert ours[:, :5].equals(plain[:, :5])
    ratio = np.sqrt(
        np.mean((ours["survival"] - truth).to_numpy() ** 2) / (ours["std_error"] ** 2).mean()
    )
    assert 0.7 < ratio < 1.3


@pytest.mark.parametrize(("method", "fits"), [(sn.KNN(10), 5), (sn.Auto(), 4)])
def test_the_pilot_is_fitted_once_and_is_the_same_after_loading(
    monkeypatch, tmp_path, method, fits
):
    table, calls, true = bent(80, 0)[0], [], Auto.train_on
    model = fit(table, method)
    monkeypatch.setattr(Auto, "train_on", lambda *given: calls.append(1) or true(*given))
    first = model.curves(table, [0.7], 0.9, bias=True)
    own = model.curves(None, [0.2], 0.5, bias=True)
    assert len(calls) == fits
    assert own.select(pl.col("survival").is_between("conf_low", "conf_high").all()).item()
    model.save(tmp_path / "model")
    assert sn.load(tmp_path / "model").curves(table, [0.7], 0.9, bias=True).equals(first)


def test_a_null_curve_has_no_interval():
    table = bent(80, 0)[0]
    model, subjects = (
        fit(table, sn.Kernel(3.0, empty="null")),
        table.head(2).with_columns(x0=pl.Series([0, 99])),
    )
    found = model.curves(subjects, [0.7], 0.9, bias=True)
    assert found["survival", "std_error", "conf_low", "conf_high"].null_count().row(0) == (1,) * 4


@pytest.mark.parametrize("options", [{"bias": True}, {"refits": 8}])
def test_a_label_that_a_refit_lacks_is_no_error(options):
    table = random_table(0, histories=True)
    table = table.with_columns(
        kind=pl.when(pl.col("start") == pl.max("start")).then(pl.lit("late")).otherwise("kind")
    )
    model = fit(table, sn.KNN(20), features=["x", "kind"], **START_STOP)
    found = model.curves(table.filter(kind="late").drop("id"), [2], 0.9, **options)
    assert found["conf_low"].null_count() == 0


def test_the_model_warns_only_once():
    table = bent(80, 0)[0]
    with warned("held flat") as given:
        fit(table, sn.KNN(10)).curves(table.head(1), [99], 0.9, bias=True)
    assert len(given) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bias": True}, "Pass level= too"),
        ({"bias": True, "level": 0.9, "refits": 4}, "Pass one of them"),
        ({"bias": "yes", "level": 0.9}, "True or False"),
    ],
)
def test_bad_options_are_refused(options, message):
    with refused(message):
        fit(outcomes("1 2 3"), sn.KNN(2)).curves(**options)


def test_a_span_without_events_leaves_room_for_some():
    """Sixteen rows are at risk from 3 to 4, and none has the event."""
    table, row = outcomes("1 2 2+ 3 " + "4+ " * 16), pl.DataFrame({"x": [0.0]})
    model = fit(table.with_columns(pl.col("event") * 1), sn.KNN(20), causes=[1])
    survival = model.curves(row, [4], 0.95, given=3, bias=True)
    assert survival["survival", "conf_high"].row(0) == (1, 1)
    # The pilot's forest leaves the subject's relative risk only near 1.
    close(np.log(survival["conf_low"].item()) / np.log(0.025 ** (1 / 16)), 1, 0.05)
    close(
        model.incidences(row, within=1, level=0.95, given=3, bias=True)["conf_high"],
        1 - survival["conf_low"],
    )


def test_the_first_event_does_not_open_the_interval_wide():
    table, subjects = bent(400, 0)[0], bent(300, 1)[0]
    found = fit(table, sn.KNN(30)).curves(subjects, table["time"].sort()[:3], 0.95, bias=True)
    assert (found["conf_high"] - found["conf_low"]).max() < 0.9
