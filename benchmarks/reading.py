"""Reading a CSV file, beside polars' own reader, which is told the file's style and checks less."""

import tempfile
from argparse import ArgumentParser
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import survneighbors as sn
from benchmarks.measuring import seconds, show

EUROPEAN = {"separator": ";", "decimal_comma": True}
# Whether it has accents and gaps, and what polars is told to write it and to read it.
STYLES = {
    "plain": (False, {}, {}),
    "quoted text, accents, NA": (
        True,
        {"quote_style": "non_numeric", "null_value": "NA"},
        {"null_values": "NA"},
    ),
    "the same, with semicolons and decimal commas": (
        True,
        {"quote_style": "non_numeric", "null_value": "NA", **EUROPEAN},
        {"null_values": "NA", **EUROPEAN},
    ),
    "every cell quoted": (False, {"quote_style": "always"}, {}),
}


def cohort(rows, untidy):
    random = np.random.default_rng(0)
    labels = ["légère", "modérée, stable", "sévère"] if untidy else ["low", "middle", "high"]
    columns = {"time": random.exponential(900, rows).round(1), "event": random.integers(0, 2, rows)}
    columns |= {f"count{at}": random.poisson(40, rows) for at in range(3)}
    columns |= {f"x{at}": random.normal(size=rows).round(6) for at in range(6)}
    columns |= {f"group{at}": random.choice(labels, rows) for at in range(2)}
    known = pl.Series(random.random(rows) > 0.05 * untidy)
    return pl.DataFrame(columns).with_columns(pl.when(known).then(pl.col("^(x|group|count).$")))


def reading(style, megabytes):
    untidy, writing, told = STYLES[style]
    bytes_a_row = len(cohort(10_000, untidy).write_csv(**writing).encode()) / 10_000
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cohort.csv"
        cohort(round(megabytes * 1e6 / bytes_a_row), untidy).write_csv(path, **writing)
        readers = partial(sn.read_table, path), partial(pl.read_csv, path, **told)
        assert readers[0]().equals(readers[1]())
        # In turns, since the machine's speed drifts.
        ours, theirs = np.min([[seconds(each, 1) for each in readers] for _ in range(5)], axis=0)
        return {"file": style, "sn.read_table": ours, "pl.read_csv": theirs, "ratio": ours / theirs}


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=100, help="default: 100")
    size = parser.parse_args().megabytes
    show(f"Reading {size:g} MB (s)", [reading(style, size) for style in STYLES], digits=2)
