"""The study of Chen (2019): its coding of the tables, its splits and its methods."""

from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import polars as pl

from survneighbors import datasets
from survneighbors.methods.base import Method
from survneighbors.methods.cdf_reg import CDFReg
from survneighbors.methods.cox import Cox
from survneighbors.methods.forest import Forest, ForestKernel
from survneighbors.methods.kernel import Kernel
from survneighbors.methods.knn import KNN
from survneighbors.neighborhoods.kernels import KERNEL_NAMES, Gaussian, KernelShape
from survneighbors.runtime.parallel import Workers
from survneighbors.selection.plan import CRITERIA
from survneighbors.study.comparison import on_splits

SEEDS = {"pbc": 518952347, "gbsg2": 2090429699, "recid": 3959156915}
"""With these, `split` makes the paper's splits."""


def paper_table(name: str) -> pl.DataFrame:
    """A table's features as the paper codes them, then `time` and `event`."""
    if name == "pbc":
        table = datasets.pbc().drop_nulls().with_columns(pl.col("sex") == "f")
        return table.select(pl.exclude("id", "time", "status"), "time", event=pl.col("status") == 2)
    if name == "gbsg2":
        table = datasets.gbsg2().with_columns(
            pl.col("horTh") == "yes",
            pl.col("menostat") == "Post",
            pl.col("tgrade").replace_strict({"I": 0, "II": 1, "III": 2}),
        )
        return table.select(pl.exclude("cens"), event=pl.col("cens") == 1)
    table = datasets.recid()
    return table.select(table.columns[:14], time="durat", event=pl.col("cens") == 0)


def paper_methods() -> dict[str, Method]:
    kernels: dict[str, KernelShape] = {name: name for name in KERNEL_NAMES}
    kernels |= {f"Gaussian {sigma}": Gaussian(sigma) for sigma in (1, 2, 3)}
    metrics = {"l2": "euclidean", "l1": "manhattan"}
    methods: dict[str, Method] = {"Cox": Cox()}
    for family, shape, norm in product(("k-NN", "CDF-REG", "kernel"), kernels, metrics):
        kernel, metric = kernels[shape], metrics[norm]
        methods[f"{family} {shape}, {norm}"] = (
            Kernel(None, kernel, metric, empty="one")
            if family == "kernel"
            else (KNN if family == "k-NN" else CDFReg)(None, kernel, metric)
        )
    forests = {"random survival forest": Forest, "adaptive kernel": ForestKernel}
    return methods | {name: forest.paper_grid() for name, forest in forests.items()}  # type: ignore[attr-defined]


def run_study(tables: Iterable[str], repeats: int) -> pl.DataFrame:
    """The columns of `compare`, after `table` and the `criterion` that selected."""
    options = {"time": "time", "event": "event", "threads": 1}
    # The tables are small, so whole fits in processes use the cores better than threads do.
    with ProcessPoolExecutor(Workers().thread_count) as pool:
        workers = Workers(None, pool, None)
        return pl.concat(
            on_splits(
                paper_table(table),
                paper_methods(),
                options,
                repeats,
                0.3,
                SEEDS[table],
                workers,
                CRITERIA,
            )
            .sort("criterion", descending=True, maintain_order=True)
            .select(pl.lit(table).alias("table"), pl.all())
            for table in tables
        )
