"""The main job on every table of the `survset` package that has one row a subject, as it comes.

Each is split, fitted by the default with missing="impute", and scored, in a process of its own
that is ended past a cap on time and memory. Names on the command line choose tables.
"""

import json
import subprocess
import sys
import time
import warnings

import polars as pl
from SurvSet.data import SurvLoader

import survneighbors as sn
from benchmarks.measuring import THREADS, peak_gigabytes, show
from benchmarks.shapes import OUTCOME

MOST_SECONDS, MOST_GIGABYTES = 240, 6


def table_names():
    return SurvLoader().df_ds.query("not is_td")["ds"].tolist()


def load(name):
    """A pandas table, less its subjects' number. In follic, either of two causes is the event."""
    table = SurvLoader().load_dataset(name)["df"].drop(columns="pid")
    return table.assign(event=table["event"].clip(upper=1))


def run(name):
    warnings.simplefilter("ignore", sn.SurvivalWarning)
    table, start = load(name), time.perf_counter()
    train, test = sn.split(table)
    model = sn.fit(train, missing="impute", threads=THREADS, **OUTCOME)
    held_out = model.score(test)
    seconds, gigabytes = time.perf_counter() - start, peak_gigabytes()
    own = model.score()
    with_own = time.perf_counter() - start
    flat = [rows.select(*OUTCOME.values(), x=0) for rows in (train, test)]
    one_curve = sn.fit(flat[0], sn.Radius(1.0), **OUTCOME).score(flat[1])
    return {
        "rows": len(table),
        "columns": table.shape[1] - 2,
        "seconds": seconds,
        "GB": gigabytes,
        "with own score": with_own,
        "held-out concordance": held_out["concordance"].item(),
        "own concordance": own["concordance"].item(),
        "IBS over Kaplan-Meier": held_out["ibs"].item() / one_curve["ibs"].item(),
    }


def capped(name):
    command = [sys.executable, "-m", "benchmarks.public_tables", "--one", name]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        deadline = time.monotonic() + MOST_SECONDS
        while child.poll() is None:
            if time.monotonic() > deadline or peak_gigabytes(child.pid) > MOST_GIGABYTES:
                child.kill()
            time.sleep(0.05)
        failed = child.returncode != 0
        return {"table": name, "failed": failed} | ({} if failed else json.load(child.stdout))


def main(names):
    capped("veteran")  # Compiles.
    table = pl.DataFrame(map(capped, names), infer_schema_length=None)
    show("Public tables", table)
    small, gap = pl.col("rows") < 20_000, pl.col("own concordance") - pl.col("held-out concordance")
    summary = table.select(
        tables=pl.len(),
        failed=pl.sum("failed"),
        most_seconds=pl.col("seconds").filter(small).max(),
        most_gb=pl.col("GB").filter(small).max(),
        worst_ibs_ratio=pl.col("IBS over Kaplan-Meier").filter(pl.col("rows") > 100).max(),
        own_less_held_out=gap.mean(),
    )
    show("In all (time and memory under 20,000 rows, IBS over 100)", summary)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(run(sys.argv[2])))
    else:
        main(sys.argv[1:] or table_names())
