"""Reading a clean CSV file, beside polars' own reader, which checks and detects far less."""

import tempfile
from argparse import ArgumentParser
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import survneighbors as sn
from benchmarks.measuring import seconds, show


def cohort(rows):
    random = np.random.default_rng(0)
    columns = {"time": random.exponential(900, rows).round(1), "event": random.integers(0, 2, rows)}
    columns |= {f"count{at}": random.poisson(40, rows) for at in range(3)}
    columns |= {f"x{at}": random.normal(size=rows).round(6) for at in range(6)}
    columns |= {f"group{at}": random.choice(["low", "middle", "high"], rows) for at in range(2)}
    return pl.DataFrame(columns)


def reading(megabytes):
    bytes_a_row = len(cohort(10_000).write_csv()) / 10_000
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cohort.csv"
        cohort(round(megabytes * 1e6 / bytes_a_row)).write_csv(path)
        readers = {"sn.read_table": sn.read_table, "pl.read_csv": pl.read_csv}
        times = {name: seconds(partial(read, path)) for name, read in readers.items()}
        return {"MB": path.stat().st_size / 1e6, **times}


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=100, help="default: 100")
    show("Reading a clean CSV file (s)", [reading(parser.parse_args().megabytes)], digits=2)
