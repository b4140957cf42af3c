"""Peak memory of whole processes, the simulated table included."""

import tempfile
from functools import partial
from pathlib import Path

import polars as pl

import survneighbors as sn
from benchmarks.measuring import THREADS, in_new_process, show
from benchmarks.shapes import OUTCOME, TIMES, Simulation


def million_rows(method, queries):
    model = sn.fit(Simulation("mixed", 10**6, 10, 0).table, method, threads=THREADS, **OUTCOME)
    model.curves(Simulation("mixed", queries, 10, 1).table, TIMES)


def stream(folder):
    model = sn.fit(Simulation("mixed", 2000, 5, 0).table, sn.KNN(32), threads=THREADS, **OUTCOME)
    scored = pl.scan_parquet(Path(folder, "part*.parquet")).with_columns(model.survival(1.0))
    scored.sink_parquet(Path(folder, "scored.parquet"))


def streamed(millions):
    with tempfile.TemporaryDirectory() as folder:
        for part in range(millions):
            Simulation("mixed", 10**6, 5, part).table.write_parquet(
                Path(folder, f"part{part}.parquet")
            )
        return in_new_process(partial(stream, folder))


if __name__ == "__main__":
    cases = {
        "KNN(128), 100,000 curves": (sn.KNN(128, "triangle"), 100_000),
        "Kernel(h=10), 200 curves": (sn.Kernel(10.0), 200),
        "Forest(100 trees, leaves of 15), 1,000 curves": (sn.Forest(100, None, 15, 2, 4), 1000),
    }
    results = {name: in_new_process(partial(million_rows, *case)) for name, case in cases.items()}
    results |= {f"{n},000,000 rows from Parquet to Parquet": streamed(n) for n in (2, 10)}
    lines = [(name, *result) for name, result in results.items()]
    show("Peak memory", pl.DataFrame(lines, ["work", "seconds", "GB"], orient="row"), digits=2)
