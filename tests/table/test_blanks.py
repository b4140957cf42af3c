import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.support import close, fit, refused, warned


def with_blanks(rows=400, seed=0):
    generator = np.random.default_rng(seed)
    x, y = generator.normal(size=(2, rows))
    no_x, no_kind = generator.random((2, rows)) < 0.25
    time = generator.exponential(np.exp(-0.5 * y - no_x + no_kind))
    table = pl.DataFrame({"x": np.where(no_x, np.nan, x), "y": y, "time": time, "event": time < 3})
    kind = pl.Series(generator.choice(["a", "b"], rows))
    return table.with_columns(kind=pl.when(pl.Series(~no_kind)).then(kind))


TABLE = with_blanks()


def by_hand(table):
    return table.with_columns(
        pl.col("x").fill_nan(TABLE["x"].fill_nan(None).median()),
        pl.col("kind").fill_null("unknown"),
        flag=pl.col("x").is_nan(),
    )


@pytest.mark.parametrize(
    "learner", [sn.KNN(30), sn.Kernel(4.0), sn.Cox(), sn.Cox(2), sn.Forest(10)]
)
def test_a_number_gains_a_flag_and_a_category_a_level(learner):
    new = with_blanks(30, 1)
    expected = fit(by_hand(TABLE), learner).predict(by_hand(new), [0.5, 2])
    close(fit(TABLE, learner, missing="learn").predict(new, [0.5, 2]), expected)


def test_a_feature_and_its_flag_are_one(tmp_path):
    model, subject = (
        fit(TABLE, sn.Cox(), missing="learn"),
        TABLE.filter(pl.col("x").is_nan()).head(1),
    )
    assert model.coefficients()["term"].to_list() == [
        "x",
        "y",
        "kind=b",
        "kind=(missing)",
        "x (missing)",
    ]
    parts = model.explain(subject, 1)
    assert parts["feature"].to_list() == ["x", "y", "kind"]
    assert parts["contribution"][0] < -0.1
    # The values of x are noise, so all that it gives is in its blanks.
    assert model.importance(TABLE).filter(feature="x")["importance"].item() > 0.005
    for name, blank in (("x", pl.lit(None, pl.Float64)), ("kind", pl.lit(None, pl.String))):
        effects = model.effects(TABLE, name, 1)
        assert effects["value"].null_count() == 1
        for value, mean in effects[[0, -1]].rows():
            changed = TABLE.with_columns((blank if value is None else pl.lit(value)).alias(name))
            close(changed.select(model.survival(1).mean()), mean)
        sn.plot.effects(effects)
    model.report(with_blanks(200, 1), tmp_path / "report.html")
    assert "x: missing" in (tmp_path / "report.html").read_text("utf-8")


def test_a_blank_that_training_never_had_is_imputed():
    model, subject = fit(TABLE, sn.Cox(), missing="learn"), TABLE.head(1)
    with warned("'y' are missing, as none was in the training rows"):
        found = model.predict(subject.with_columns(y=None), 1)
    close(found, model.predict(subject.with_columns(y=TABLE["y"].median()), 1))


def test_a_new_label_counts_as_missing():
    model, subject = fit(TABLE, sn.Cox(), missing="learn"), TABLE.head(1)
    with warned("'c', which no training row had. Those rows count as missing"):
        found = model.predict(subject.with_columns(kind=pl.lit("c")), 1)
    close(found, model.predict(subject.with_columns(kind=None), 1))


def test_features_that_are_missing_together_share_a_cox_term():
    table = TABLE.with_columns(
        z=pl.col("x") ** 2, lab=pl.when(pl.col("x").is_not_nan()).then(pl.lit("done"))
    )
    terms = fit(table, sn.Cox(), missing="learn").coefficients()["term"]
    assert terms.filter(terms.str.contains("missing")).to_list() == [
        "kind=(missing)",
        "lab=(missing)",
    ]


def test_the_names_of_flags_and_levels_are_free_to_use():
    table = TABLE.with_columns(pl.col("kind").replace("a", "(missing)")).rename(
        {"y": "x (missing)"}
    )
    ours, plain = (fit(each, sn.Cox(), missing="learn") for each in (table, TABLE))
    close(ours.predict(table, 1), plain.predict(TABLE, 1), 1e-8)


def test_the_refusal_offers_to_learn_first():
    with refused('Fit with missing="learn".*"impute".*"drop"'):
        fit(TABLE, sn.Cox())


def test_blanks_at_random_draw_no_warning():
    for seed in range(20):
        table = with_blanks(seed=seed).select("y", "time", "event", x=pl.col("x").reverse())
        assert "imputed" in repr(fit(table, sn.KNN(5), missing="impute"))


@pytest.mark.parametrize("learner", [sn.Cox(), sn.Kernel(2.0)])
def test_a_few_stray_blanks_are_imputed(learner):
    stray = pl.int_range(pl.len()) < 3
    table = TABLE.select("time", "event", y=pl.when(~stray).then("y"))
    ours, imputing = (fit(table, learner, missing=rule) for rule in ("learn", "impute"))
    close(ours.predict(table.head(5), 1), imputing.predict(table.head(5), 1))
    assert "3 values imputed" in repr(ours)


def test_blanks_that_differ_in_a_few_rows_give_cox_no_infinite_term():
    model = sn.fit(
        sn.datasets.pbc(),
        sn.Cox(),
        time="time",
        event="status",
        event_value=2,
        id="id",
        missing="learn",
    )
    assert model.coefficients()["std_error"].max() < 1
