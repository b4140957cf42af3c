"""The default method on the paper's 30 splits, and its time on 100,000 rows against rftvc's."""

import importlib.util

import polars as pl

import survneighbors as sn
from benchmarks.measuring import THREADS, seconds, show
from benchmarks.shapes import OUTCOME, Simulation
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


def against_rftvc():
    from rftvc import SurvivalForestTV, make_survival_y

    rows = Simulation("mixed", 100_000, 10, 0)
    ours = seconds(lambda: sn.fit(rows.table, threads=THREADS, **OUTCOME), 2)
    forest = SurvivalForestTV(n_jobs=THREADS, random_state=0)
    theirs = seconds(lambda: forest.fit(rows.x, make_survival_y(rows.time, rows.event)), 1)
    return {"Auto": ours, "rftvc": theirs, "ratio": ours / theirs}


if __name__ == "__main__":
    show("Means of 10 splits", on_paper_splits(), digits=4)
    if importlib.util.find_spec("rftvc"):
        show("Default fits of 100,000 rows (s)", [against_rftvc()])
