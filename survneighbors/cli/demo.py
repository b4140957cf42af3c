"""A tour on the bundled breast cancer table."""

from argparse import Namespace

import polars as pl

import survneighbors as sn


def demo(_: Namespace) -> None:
    """Choose k and h on a bundled table, and show a few patients' curves and neighbors."""
    patients = sn.datasets.gbsg2().with_row_index("patient")
    train, test = sn.split(patients, test=0.3, seed=0)
    print(f"gbsg2: {len(train)} patients to train on, {len(test)} to test on; times are in days.")
    print("The first run compiles for some seconds.", flush=True)
    methods = {
        "k-NN": sn.KNN(kernel="triangle"),
        "kernel": sn.Kernel(),
        "overall Kaplan-Meier": sn.KNN(k=len(train)),
    }
    models = {
        name: sn.fit(train, method, time="time", event="cens", id="patient")
        for name, method in methods.items()
    }
    knn, kernel, few = models["k-NN"], models["kernel"], test.head(3)
    _show(f"{knn}\n\nChoosing k by validation IBS", knn.selection.select("k", "ibs", "selected"))
    _show("Choosing h by validation IBS", kernel.selection.select("h", "ibs", "selected"))
    _show(
        "Test scores (higher concordance and lower IBS are better)",
        pl.concat(
            m.score(test).select(pl.lit(name).alias("model"), pl.all())
            for name, m in models.items()
        ),
    )
    _show("Three test patients", few.drop("time", "cens"))
    _show(
        "Their curves by k-NN, with 95% intervals",
        knn.curves(few, [365, 1095, 1825], level=0.95).drop("cumulative_hazard", "std_error"),
    )
    _show(
        "Their nearest neighbors, and what became of them",
        knn.neighbors(few, top=3, with_rows=True).select(
            "patient", "neighbor", "weight", "distance", "age", "tsize", "pnodes", "time", "cens"
        ),
    )


def _show(title: str, table: pl.DataFrame) -> None:
    plain = {"tbl_hide_column_data_types": True, "tbl_hide_dataframe_shape": True}
    with pl.Config(tbl_rows=-1, tbl_cols=-1, float_precision=4, tbl_width_chars=110, **plain):  # type: ignore[arg-type]
        print(f"\n{title}\n{table}")
