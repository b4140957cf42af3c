"""The saved models that later releases must open. Run as a module, it writes the missing ones."""

from dataclasses import replace

import polars as pl

import survneighbors as sn
from survneighbors.assess.evaluation import evaluation_of
from survneighbors.assess.model_scores import score_table
from survneighbors.storage.model_file import FORMAT
from tests.support import DATA, START_STOP, competing_table, fit, options_for, random_table

FOLDER = DATA / "models"


def predictions(model):
    queries = model.training.head(6)
    curves = model.incidences if model.columns.causes else model.curves
    return (
        curves(queries, [3, 8], 0.95)
        .drop("cause", strict=False)
        .with_columns(honest=left_out_ibs(model))
    )


def left_out_ibs(model):
    """It depends on every training row's leave-one-out or out-of-bag curve."""
    predictor = model._predictor
    scoring = evaluation_of(predictor, predictor.sample, None, "training")
    holdout = scoring.holdout.leaving_out(predictor.sample)
    return score_table(replace(scoring, holdout=holdout))["ibs"].item()


def new_row_predictions(model):
    return model.predict(random_table(1, 6), [3, 8, 20], cause="death")


def write_models_without_rows(folder):
    folder.mkdir(exist_ok=True)
    rows = competing_table(0, 300).with_columns(pl.col("time") + pl.col("id") / 300)
    options = {"causes": ["death", "relapse"], "tail": "weibull"}
    for method in (
        sn.Auto(),
        sn.Cox(strata="count", splines="x"),
        sn.BoostedCox(10),
        sn.Forest(20),
    ):
        if not (path := folder / f"{type(method).__name__}.model").exists():
            model = fit(rows, method, features=["x", "kind"], **options).without_rows()
            model.save(path)
            new_row_predictions(model).write_csv(path.with_suffix(".csv"))


if __name__ == "__main__":
    folder = FOLDER / f"format-{FORMAT}"
    folder.mkdir(exist_ok=True)
    write_models_without_rows(folder / "without-rows")
    table = random_table(0, 30, histories=True, weights=True)
    table = table.with_columns(pl.when(pl.col("id") != 1).then("x"))
    methods = [
        *(sn.KNN([9, 20]), sn.Kernel(4.0, sn.Gaussian(2)), sn.Radius(1.0, "cosine"), sn.CDFReg(20)),
        *(sn.Forest(20), sn.ForestKernel(20, weighting="leaf"), sn.Cox(1), sn.Auto()),
        sn.BoostedCox(10, min_leaf=3),
    ]
    options = {"missing": "impute", **options_for(histories=True, weights=True)}
    models = {type(method).__name__: fit(table, method, **options) for method in methods}
    competing = competing_table(0, 60, histories=True, weights=True).with_columns(
        family=pl.col("id") // 2
    )
    options |= {"causes": ["death", "relapse"], "cluster": "family"}
    for method in (
        sn.Auto(),
        sn.Cox(1),
        sn.KNN(20, adjust="cox"),
        sn.ForestKernel(10, adjust="boosted"),
    ):
        models[f"{type(method).__name__}-causes"] = fit(competing, method, **options)
    models["Cox-blanks"] = fit(
        table.with_columns(pl.when(pl.col("id") % 4 > 0).then("x")),
        sn.Cox(1),
        missing="learn",
        **options_for(histories=True, weights=True),
    )
    structured = sn.Cox(strata="kind", splines="x", interactions=[("x", "count")])
    models["Cox-strata"] = fit(
        random_table(0, 120, histories=True), structured, features=["x", "count"], **START_STOP
    )
    models["KNN-learned"] = fit(competing, sn.KNN(20, metric="learned"), **options)
    models["Auto-tail"] = fit(
        competing.filter(pl.col("time") < 7), sn.Auto(), tail="weibull", **options
    )
    counts = random_table(0, 200).group_by("time", "event", "count").len("w").sort(pl.all())
    models["ForestKernel-counts"] = fit(counts, sn.ForestKernel(25, adjust="cox"), weights="w")
    for name, model in models.items():
        if not (path := folder / f"{name}.model").exists():
            model.save(path)
            predictions(model).write_csv(path.with_suffix(".csv"))
