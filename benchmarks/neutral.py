"""The default on the neutral comparison of Burk et al., beside their 17 tuned learners.

Pass a clone of their repository, slds-lmu/paper_2023_survival_benchmark. The tables, folds and
score are theirs. `--check` scores Kaplan-Meier in place of the default, which must give their own
figure for it.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import survneighbors as sn
from benchmarks.measuring import THREADS, show

# They score a failed fit as Kaplan-Meier, which would flatter us on these.
WITH_FAILURES = ("check_times", "child", "colrec", "hdfail", "nafld1", "support")
OUTCOME = {"time": "time", "event": "status"}


def their_score(model, train, test):
    """G is the training fold's curve of 1 − status, taken at Y; the times end at 80% gone."""
    time, event = test["time"].to_numpy(), test["status"].to_numpy() == 1
    times, counts = np.unique(time, return_counts=True)
    times = times[: np.argmax(np.append(np.cumsum(counts) - counts > 0.8 * len(time), True)) + 1]
    curve = train.select(sn.kaplan_meier("time", pl.col("status") == 0)).unnest("kaplan_meier")

    def followed(at):
        return np.append(1, curve["survival"])[np.searchsorted(curve["time"], at, "right")].clip(
            0.001
        )

    survival = model.curves(test, times)["survival"].to_numpy().reshape(len(test), -1)
    after = (event / followed(time))[:, None] * survival**2
    brier = np.where(time[:, None] > times, (1 - survival) ** 2 / followed(times), after).mean(
        axis=0
    )
    return np.diff(times) @ (brier[1:] + brier[:-1]) / 2 / np.ptp(times)


def our_scores(clone, name, check):
    table = sn.read_table(clone / "datasets" / f"{name}.rds").drop("row_name", strict=False)
    rows = pl.read_csv(clone / "resamplings" / "repeated_cv" / f"{name}.csv")
    table = table.select(*OUTCOME.values(), x=0) if check else table
    for fold in range(1, 7 if len(table) < 1100 else 4):
        train, test = (
            table[rows.filter(set=part, iteration=fold)["row_id"] - 1] for part in ("train", "test")
        )
        model = sn.fit(
            train,
            sn.Radius(1.0) if check else sn.Auto(),
            missing="impute",
            threads=THREADS,
            **OUTCOME,
        )
        yield {
            "table": name,
            "learner": "ours",
            "fold": fold,
            "isbs": their_score(model, train, test),
        }


def main(clone, check):
    warnings.simplefilter("ignore", sn.SurvivalWarning)
    theirs = (
        sn.read_table(clone / "results" / "production" / "scores.rds")
        .filter(
            pl.col("tune_measure").str.contains("isbs"), ~pl.col("task_id").is_in(WITH_FAILURES)
        )
        .select(table="task_id", learner="learner_id", fold="iteration", isbs="isbs")
    )
    ours = pl.DataFrame(
        [
            line
            for name in theirs["table"].unique().sort()
            for line in our_scores(clone, name, check)
        ]
    )
    if check:
        both = ours.join(theirs.filter(learner="KM"), on=["table", "fold"])
        show(
            "Largest difference",
            both.select((pl.col("isbs") - pl.col("isbs_right")).abs().max()),
            9,
        )
        return
    means = (
        pl.concat([ours, theirs.join(ours, on=["table", "fold"], how="semi")])
        .group_by("table", "learner")
        .agg(pl.mean("isbs"))
        .with_columns(
            rank=pl.col("isbs").rank().over("table"),
            over_best=pl.col("isbs") / pl.min("isbs").over("table"),
        )
    )
    show("The default, by table", means.filter(learner="ours").sort("table").drop("learner"))
    summary = means.group_by("learner").agg(pl.mean("rank"), pl.col("over_best").log().mean().exp())
    show("Mean rank, and IBS over each table's best", summary.sort("rank"), 4)


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--check" in sys.argv)
