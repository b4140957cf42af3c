"""The default method on the paper's 30 splits, and its own scores beside those held-out ones."""

import polars as pl

import survneighbors as sn
from benchmarks.measuring import show
from benchmarks.shapes import OUTCOME
from survneighbors.study.paper import SEEDS, paper_table


def on_paper_splits():
    methods = [sn.Auto(), sn.Forest(), sn.ForestKernel(), sn.Cox()]
    scores = pl.concat(
        sn.compare(paper_table(name), methods, seed=seed, **OUTCOME).with_columns(
            table=pl.lit(name)
        )
        for name, seed in SEEDS.items()
    )
    return scores.pivot(
        "table", index="method", values=["concordance", "ibs"], aggregate_function="mean"
    )


def own_concordance():
    fits = {name: sn.fit(paper_table(name), **OUTCOME) for name in SEEDS}
    return {name: model.score()["concordance"].item() for name, model in fits.items()}


if __name__ == "__main__":
    show("Means of 10 splits", on_paper_splits(), digits=4)
    show("Auto's own concordance", [own_concordance()], digits=4)
