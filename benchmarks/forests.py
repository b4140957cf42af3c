"""Forests against their peers: 100 trees, 4 of 10 features a split, leaves of 15, bootstrap.

Each contender fits and gives 1,000 curves at 100 times, in its own process, under a time limit.
A peer that is not installed, or that failed or ran out of time on fewer rows, is passed over.
Names on the command line choose the peers.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import survneighbors as sn
from benchmarks.measuring import THREADS, show
from benchmarks.shapes import OUTCOME, TIMES, Simulation

LIMIT_SECONDS = 150


def ours(train, test, **settings):
    method = sn.Forest(trees=100, min_leaf=15, max_features=4, **settings)
    model = sn.fit(train.table, method, threads=THREADS, **OUTCOME)
    return model.curves(test.table, TIMES)["survival"].to_numpy()


def rftvc(train, test):
    from rftvc import SurvivalForestTV, make_survival_y

    forest = SurvivalForestTV(
        100,
        max_features=4,
        min_ids_leaf=15,
        ntime=150,
        bootstrap=True,
        n_jobs=THREADS,
        random_state=0,
    )
    forest.fit(train.x, make_survival_y(train.time, train.event))
    return forest.predict_survival_function(test.x, TIMES)


def comprisk(train, test):
    from comprisk import CompetingRiskForest

    forest = CompetingRiskForest(
        100, min_samples_leaf=15, max_features=4, samptype="swr", n_jobs=THREADS, random_state=0
    )
    return 1 - forest.fit(train.x, train.time, train.event * 1).predict_cif(test.x, TIMES)[:, 0]


def scikit_survival(train, test):
    from sksurv.ensemble import RandomSurvivalForest
    from sksurv.util import Surv

    forest = RandomSurvivalForest(
        100, min_samples_leaf=15, max_features=4, n_jobs=THREADS, random_state=0
    )
    forest.fit(train.x, Surv.from_arrays(train.event, train.time))
    curves = forest.predict_survival_function(test.x, return_array=True)
    return curves[:, np.searchsorted(forest.unique_times_, TIMES, "right") - 1]


IN_PYTHON = {
    "survneighbors": ours,
    'survneighbors, thresholds="all"': lambda *tables: ours(*tables, thresholds="all"),
    "rftvc": rftvc,
    "comprisk": comprisk,
    "scikit-survival": scikit_survival,
}
IN_R = ("ranger", "randomForestSRC")
# Its leaves hold a curve each: 20,000 rows would take about 40 GB.
MOST_ROWS = {"scikit-survival": 5_000}


def tables(rows):
    return Simulation("mixed", rows, 10, 0), Simulation("mixed", 1000, 10, 1)


def run_in_python(name, rows, folder):
    train, test = tables(rows)
    IN_PYTHON[name](tables(300)[0], test)
    runs = []
    while len(runs) < 3 and sum(runs) < 10:
        start = time.perf_counter()
        survival = IN_PYTHON[name](train, test)
        runs.append(time.perf_counter() - start)
    np.append(min(runs), survival).tofile(Path(folder, "result"))


def measure(name, rows):
    """The seconds and the error, or None."""
    train, test = tables(rows)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "benchmarks.forests", "--one", name, str(rows), folder]
        if name in IN_R:
            train.table.cast({"event": pl.Int8}).write_csv(Path(folder, "train.csv"))
            test.table.drop("time", "event").write_csv(Path(folder, "test.csv"))
            pl.DataFrame({"time": TIMES}).write_csv(Path(folder, "times.csv"))
            script = Path(__file__).with_name("forest_peers.R")
            command = ["Rscript", script, name, folder, str(THREADS)]
        try:
            subprocess.run(command, check=True, capture_output=True, timeout=LIMIT_SECONDS)
        except (OSError, subprocess.SubprocessError) as error:
            reason = (getattr(error, "stderr", None) or b"").decode().splitlines()[-1:]
            print(f"{name} at {rows:,} rows: {type(error).__name__} {reason}")
            return None
        result = np.fromfile(Path(folder, "result"))
    return result[0], test.error(result[1:], TIMES)


def main(names):
    contenders = list(dict.fromkeys(["survneighbors", *(names or [*IN_PYTHON, *IN_R])]))
    for rows in (5_000, 20_000, 100_000):
        results = {
            name: measure(name, rows) for name in contenders if rows <= MOST_ROWS.get(name, rows)
        }
        contenders = [name for name, result in results.items() if result]
        lines = [(name, *results[name]) for name in contenders]
        table = pl.DataFrame(lines, ["forest", "seconds", "error"], orient="row")
        show(f"{rows:,} rows", table.with_columns(ratio=pl.col("seconds") / lines[0][1]), digits=4)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        run_in_python(sys.argv[2], int(sys.argv[3]), sys.argv[4])
    else:
        main(sys.argv[1:])
