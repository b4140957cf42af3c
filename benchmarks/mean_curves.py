"""How far the default's mean curve strays from Kaplan-Meier's, on the tables of `survset`.

Each table of over 500 rows is fitted whole, with missing="learn", and the two curves are compared
at every event time up to the horizon. They should differ where censoring depends on the features,
so each table also gets the gap of a Kaplan-Meier curve that is taken within ten groups of risk.
"""

import sys
import warnings

import numpy as np
import polars as pl

import survneighbors as sn
from benchmarks.measuring import THREADS, show
from benchmarks.public_tables import load, table_names
from benchmarks.shapes import OUTCOME
from survneighbors.table.frames import as_frame

GROUPS, ROWS_A_STEP = 10, 2000


def kaplan_meier_at(rows, times):
    curve = rows.select(sn.kaplan_meier("time", "event")).unnest("kaplan_meier")
    return np.append(1, curve["survival"])[np.searchsorted(curve["time"], times, "right")]


def largest_gap(name, table):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        model = sn.fit(table, missing="learn", threads=THREADS, **OUTCOME)
    events = table.filter(pl.col("event") == 1, pl.col("time") <= model.horizon)
    times = events["time"].unique().sort().to_numpy()
    parts = (model.predict(rows, times)[:, 1:].sum() for rows in table.iter_slices(ROWS_A_STEP))
    mean, overall = (
        pl.concat(parts).to_numpy().sum(axis=0) / len(table),
        kaplan_meier_at(table, times),
    )
    group = model.risk().rank("min") * GROUPS // (len(table) + 1)
    groups = table.with_columns(group.alias("\0")).partition_by("\0")
    within = sum(len(rows) * kaplan_meier_at(rows, times) for rows in groups) / len(table)
    at = np.argmax(np.abs(mean - overall))
    return {
        "table": name,
        "rows": len(table),
        "gap": abs(mean - overall)[at],
        "time": float(times[at]),
        "default": mean[at],
        "Kaplan-Meier": overall[at],
        "within groups": within[at],
        "warnings": "; ".join(str(each.message)[:60] for each in given),
    }


if __name__ == "__main__":
    tables = ((name, as_frame(load(name))) for name in sys.argv[1:] or table_names())
    gaps = pl.DataFrame(largest_gap(name, table) for name, table in tables if len(table) > 500)
    show("The largest gap of each table", gaps.sort("gap", descending=True))
