"""What a model without rows answers, beside the whole model; and what it refuses."""

import inspect
import pickle
import zipfile

import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from survneighbors.storage.rowless.boosted import as_thresholds
from tests.storage.saved_models import FOLDER, new_row_predictions
from tests.support import close, competing_table, fit, random_table, refused, rewrite, warned

METHODS = [sn.Auto(), sn.Cox(), sn.BoostedCox(), sn.Forest(100)]


@pytest.fixture(scope="module", params=METHODS, ids=lambda method: type(method).__name__)
def models(request, gbsg2):
    whole = fit(gbsg2[0], request.param, tail="weibull")
    return whole, whole.without_rows()


def test_it_predicts_and_extrapolates_about_as_the_whole_model_does(models, gbsg2, tmp_path):
    (whole, model), new = models, gbsg2[1]
    model.save(path := tmp_path / "model")
    times = [300, 1000, 1800, 4000]
    ours = model.predict(new, times)
    for again in (sn.load(path), pickle.loads(pickle.dumps(model)), model.without_rows(5)):
        assert again.predict(new, times).equals(ours)
        assert repr(again) == repr(model)
    gaps = (ours - whole.predict(new, times))[:, 1:].to_numpy()
    # A forest's smallest leaves are gone. Past follow-up, the last few events' own steps are.
    usual = 0.04 if isinstance(model.method, sn.Forest) else 0.01
    assert (np.abs(gaps).mean(axis=0) < [usual, usual, 0.01 + usual, 0.06]).all()
    hazards = [new.select(each.survival(4000, 3000).log().mean()).item() for each in models]
    close(hazards[0] / hazards[1], 1, 0.05)


@pytest.mark.one_in(2)
def test_every_question_is_answered_or_refused_for_want_of_rows(models, gbsg2, tmp_path):
    (whole, model), new = models, gbsg2[1]
    answered = {
        "curves predict": (new, [900]),
        "score brier auc calibration importance": (new,),
        "validate": (new, 900),
        "explain": (new[0], 900),
        "effects": (new, "age", 900),
        "survival incidence cumulative_hazard rmst": (900,),
        "quantile": (0.2,),
        "median risk without_rows": (),
        "report": (new, tmp_path / "report.html"),
        "save": (tmp_path / "model",),
    }
    denied = {
        "curves score brier auc calibration importance lower_bound": (),
        "validate": (None, 900),
        "effects": (None, "age", 900),
        "report": (None, tmp_path / "report.html"),
        "expected_events": (new, 100),
        "without_rows": (20,),
    }
    if not isinstance(model.method, sn.Cox | sn.BoostedCox):
        denied["curves"] = new, [900], 0.95
    own = {"neighbors", "risk_sets", "leaves", "tests", "residuals"}
    denied |= dict.fromkeys(own & model.method.can_answer, ())
    for names, arguments in answered.items():
        for name in names.split():
            if isinstance(result := getattr(model, name)(*arguments), pl.Expr):
                assert new.select(result).to_series().is_finite().all()
    for names, arguments in denied.items():
        for name in names.split():
            with refused("^(?!This needs).* needs the training rows"):
                getattr(model, name)(*arguments)
    for how in ({"bias": True}, {"refits": 2}):
        with refused("needs the training rows"):
            model.curves(new, [900], 0.95, **how)
    with refused("needs the training rows"):
        model.training  # noqa: B018
    public = {
        name for name, _ in inspect.getmembers(sn.Model, inspect.isfunction) if name[0] != "_"
    }
    asked = {*" ".join([*answered, *denied]).split(), *own}
    assert public - asked == {"incidences", "coefficients", "feature_weights"}
    assert abs(sn.contrast(model, whole, new)["difference"][0]) < 0.02


def test_explanations_add_up_and_resemble_the_whole_models(models, gbsg2):
    subject = gbsg2[1].sort("pnodes").tail(1)
    theirs, ours = (each.explain(subject, 1000) for each in models)
    close(
        ours["baseline"][0] + ours["contribution"].sum(),
        subject.select(models[1].survival(1000)).item(),
    )
    close(ours["baseline"], theirs["baseline"], 0.015)
    close(ours["contribution"], theirs["contribution"], 0.05)


def test_cox_keeps_its_coefficients_and_intervals_with_causes_and_strata():
    # So many that each of these times has ten events of each cause in each stratum.
    rows = competing_table(0, 12_000, histories=True)
    method = sn.Cox(strata="count", splines="x", interactions=[("kind", "x")])
    whole = fit(
        rows, method, features=["x", "kind"], entry="start", id="id", causes=["death", "relapse"]
    )
    model, few = whole.without_rows(), rows.filter(pl.col("id") < 20)
    assert model.coefficients().equals(whole.coefficients())
    ours, theirs = (each.incidences(few, [7, 9], 0.9, given=5)[:, 3:] for each in (model, whole))
    close(ours, theirs, 0.003)


def test_short_spans_get_even_risks_where_events_are_sparse(gbsg2):
    model = fit(gbsg2[0], sn.Cox()).without_rows()
    rows = gbsg2[1][[0] * 20].with_columns(reached=2100 + 10 * pl.int_range(20))
    risks = 1 - model.predict(rows, within=30, given="reached")[:, 1]
    assert risks.max() < 1.1 * risks.min()


def test_discrete_times_stay_discrete():
    generator = np.random.default_rng(0)
    rows = pl.DataFrame({"time": generator.geometric(0.12, 150) / 12, "event": True, "x": 0.0})
    whole = fit(rows, sn.Cox())
    curves = whole.without_rows().curves(rows[0])
    close(curves["time"] * 12, (curves["time"] * 12).round())
    close(curves["survival"], whole.curves(rows[0], curves["time"])["survival"], 0.03)


def test_a_few_late_events_end_follow_up_and_do_not_move_to_a_heap():
    rows = pl.DataFrame(
        {"time": [1.0] * 50 + [2.0] * 50 + [3.1, 4.2, 5.3], "event": True, "x": 0.0}
    )
    whole = fit(rows, sn.Cox())
    close(*(each.predict(rows[0], [0.9, 1, 2])[:, 1:] for each in (whole.without_rows(), whole)))
    with warned("follow-up ends at time 2"):
        whole.without_rows().predict(rows[0], [4])


def test_a_few_late_events_among_many_at_risk_are_kept():
    counts = {1: (40, 0), 2: (30, 0), 3: (3, 14), 4: (4, 16)}
    ends = [(t, at == 0) for t, each in counts.items() for at in (0, 1) for _ in range(each[at])]
    rows = pl.DataFrame(ends, ["time", "event"], orient="row").with_columns(x=0.0)
    whole = fit(rows, sn.Cox())
    close(
        *(each.predict(rows[0], [2, 3, 4])[:, 1:] for each in (whole.without_rows(), whole)), 0.015
    )


def test_one_very_late_event_does_not_set_the_last_hazard():
    time = np.random.default_rng(0).exponential(600, 400)
    rows = pl.DataFrame(
        {"time": [*time.clip(max=1095), 9999], "event": [*(time < 1095), True], "x": 0.0}
    )
    with warned("The tail rests on 1 event"):
        whole = fit(rows, sn.Cox(), tail="weibull")
    model = whole.without_rows()
    close(*(each.predict(rows[0], [800, 1095])[:, 1:] for each in (model, whole)), 0.005)
    hazards = (
        rows[0].select(each.survival(30_000, 20_000).log()).item() for each in (model, whole)
    )
    close(next(hazards) / next(hazards), 1, 1e-6)


def test_the_spells_of_one_patient_are_one_subject():
    rows = random_table(0, 600).with_columns(
        who=(pl.col("id") // 3).clip(5),
        kind=pl.when(pl.col("id") < 18).then(pl.lit("his own")).otherwise("kind"),
    )
    with warned("rare labels of 'kind'"):
        model = fit(rows, sn.Cox(), features=["kind"], cluster="who").without_rows()
    assert "his own" not in repr(model)


def test_boosted_trees_are_the_same_with_thresholds(gbsg2):
    risks = fit(gbsg2[0], sn.BoostedCox(10))._predictor.estimator.risks
    values = risks.folds.sample.values + np.where(risks.folds.sample.is_numeric, 0.5, 0)
    leaves = as_thresholds(risks).for_descent().leaves(values)
    total = risks.ensemble.trees.value[leaves].sum(axis=1) + risks.ensemble.intercepts.sum()
    close(total, risks.by_fold(values)[0].sum(axis=1))


def test_rare_labels_are_pooled_as_an_analyst_would(gbsg2):
    row = pl.int_range(pl.len())
    rows = gbsg2[0].select(
        "time", "event", "pnodes", twin=row < 3,
        job=pl.when(row < 24).then(pl.format("j{}", row // 4)).otherwise("tgrade"),
    )  # fmt: skip
    with warned("rare labels of 'job' are pooled and 'twin' cannot count"):
        model = fit(rows, sn.Cox(penalty=1)).without_rows()
    pooled = rows.drop("twin").with_columns(pl.col("job").str.replace(r"j\d", "rare"))
    close(
        model.coefficients()["coefficient"],
        fit(pooled, sn.Cox(penalty=1)).coefficients()["coefficient"],
        1e-7,
    )
    with warned("'j0', 'unheard of', which few or no training rows had"):
        found = model.predict(rows[[0, 0]].with_columns(job=pl.Series(["j0", "unheard of"])), [900])
    assert found[0, 1] == found[1, 1]


def test_what_cannot_be_summed_up_is_refused(gbsg2):
    rows = gbsg2[0].with_columns(pair=pl.int_range(pl.len()) // 8)
    with refused("KNN makes each curve from its training rows"):
        fit(gbsg2[0], sn.KNN(9)).without_rows()
    with refused("201 events, no curve can rest on groups of 202"):
        fit(gbsg2[0], sn.Cox()).without_rows(202)
    with refused("combination in the interaction 'horTh:tgrade'"):
        fit(gbsg2[0], sn.Cox(interactions=["horTh", "tgrade"])).without_rows(40)
    with warned("No row of the strata"), refused("No stratum has 10 subjects"):
        fit(rows, sn.Cox(strata="pair")).without_rows()
    causes = rows.with_columns(event=pl.when(pair=0).then(2).otherwise("event"))
    with refused("had the cause 2"):
        fit(causes.drop("pair"), sn.Forest(5), causes=[1, 2]).without_rows()
    with refused("so many terms"):
        fit(
            gbsg2[0][:80], sn.Cox(), features=[*["age", "tsize", "pnodes", "progrec", "estrec"]]
        ).without_rows(17).curves(rows, [900], 0.95)


@pytest.mark.one_in(3)
def test_a_damaged_array_is_refused(models, gbsg2, tmp_path):
    """Positions reach compiled code, so a wild one must be refused."""
    models[1].save(path := tmp_path / "model")
    whole = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        # An array of no entries is only its header.
        names = [each.filename for each in archive.filelist if each.file_size > 128]
        names = [name for name in names if name.endswith(".npy")]
    positions = (
        "feature",
        "child",
        "roots",
        "parts",
        "offsets",
        "ends",
        "ranked",
        "last_times",
        "mains",
        "typical",
        "margins",
        "factors",
    )
    for name in names:
        changes = [lambda array: array.ravel()[:0].astype(np.complex64)]
        if name.removesuffix(".npy").endswith(positions):
            changes += [lambda array: array + 10**6, lambda array: array - 10**6]
        for change in changes:
            path.write_bytes(whole)
            rewrite(path, name, change)
            with refused("is damaged"):
                sn.load(path)


@pytest.mark.parametrize("name", ["Auto", "Cox", "BoostedCox", "Forest"])
def test_a_saved_file_predicts_what_it_did(name):
    path = FOLDER / "format-3" / "without-rows" / f"{name}.model"
    close(new_row_predictions(sn.load(path)), pl.read_csv(path.with_suffix(".csv")))
