"""Error against the true curves, over that of XGBoost: the better of depth 1 and depth 4."""

import warnings

import polars as pl

import survneighbors as sn
from benchmarks.boosting_peer import XGBoostCox
from benchmarks.measuring import THREADS, seconds, show
from benchmarks.shapes import OUTCOME, SHAPES, TIMES, Simulation

SEEDS = {2000: (10, 11, 12), 30_000: (10,)}


def error(model, test):
    return test.error(model.curves(test.table, TIMES)["survival"].to_numpy(), TIMES)


def over_xgboost(shape, rows, seed, messy):
    train, test = (
        Simulation(shape, n, 10, each, messy) for n, each in ((rows, seed), (1000, 100 + seed))
    )
    theirs = min(
        test.error(XGBoostCox(train, depth).survival(test.x, TIMES), TIMES) for depth in (1, 4)
    )
    ours = error(sn.fit(train.table, threads=THREADS, **OUTCOME), test)
    return {"shape": shape, "tables": f"{rows:,} rows{', messy' * messy}", "ratio": ours / theirs}


def boosted_cox():
    train, test, fits = Simulation("mixed", 100_000, 10, 0), Simulation("mixed", 1000, 10, 1), {}
    table = train.table
    ours = seconds(
        lambda: fits.update(ours=sn.fit(table, sn.BoostedCox(), threads=THREADS, **OUTCOME))
    )
    theirs = seconds(lambda: fits.update(theirs=XGBoostCox(train, 4)))
    errors = error(fits["ours"], test), test.error(fits["theirs"].survival(test.x, TIMES), TIMES)
    return {
        "ours (s)": ours,
        "XGBoost (s)": theirs,
        "time ratio": ours / theirs,
        "error ratio": errors[0] / errors[1],
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", sn.SurvivalWarning)
    show("BoostedCox on 100,000 rows, at depth 4", [boosted_cox()])
    cases = [(rows, seed, False) for rows, seeds in SEEDS.items() for seed in seeds]
    cases += [(2000, seed, True) for seed in SEEDS[2000]]
    mean = pl.col("ratio").log().mean().exp()
    ratios = pl.DataFrame(over_xgboost(shape, *case) for shape in SHAPES for case in cases)
    ratios = ratios.group_by("shape", "tables", maintain_order=True).agg(mean)
    show("Auto over XGBoost", ratios.pivot("tables", index="shape"), digits=2)
    show(
        "In all",
        ratios.group_by("tables", maintain_order=True).agg(mean, worst=pl.max("ratio")),
        digits=2,
    )
