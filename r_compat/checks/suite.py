"""The checks on the bundled tables: every method, kernel, metric and kind of table."""

import warnings
from collections.abc import Iterator
from typing import Any

import polars as pl

import survneighbors as sn
from r_compat.checks.answers import AnswerSource
from r_compat.checks.group_cases import cox_cases, group_cases
from r_compat.checks.groups import run_group_checks
from r_compat.checks.model import run_checks
from r_compat.checks.report import Report

_ROWS = 8


def run_suite(source: AnswerSource) -> pl.DataFrame:
    """The columns of `crosscheck`, after the `case`.

    Each case gets the checks that R has for it, so a skipped one means a missing package.
    """
    tables = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sn.SurvivalWarning)
        for name, data, columns, methods in (*_cases(), *cox_cases()):
            train, test = sn.split(data, id=columns.get("id"), cluster=columns.get("cluster"))
            for method in methods:
                checks = run_checks(
                    sn.fit(train, method, **columns),
                    test,
                    Report(source, omit_not_in_r=True),
                    _ROWS,
                )
                tables.append((f"{name}, {type(method).__name__}", checks))
    for name, data, columns, t in group_cases():
        tables.append(
            (name, run_group_checks(data, columns, t, Report(source, omit_not_in_r=True)))
        )
    return pl.concat(checks.insert_column(0, pl.lit(name).alias("case")) for name, checks in tables)


def _cases() -> Iterator[tuple[str, pl.DataFrame, dict[str, Any], list[sn.Method]]]:
    gbsg2 = {"time": "time", "event": "cens"}
    knn, forest = sn.KNN(kernel="triangle"), sn.Forest(trees=30)
    yield "gbsg2", sn.datasets.gbsg2(), gbsg2, [knn, sn.Kernel(), forest, sn.Cox(), sn.Auto()]

    adjusted: list[sn.Method] = [sn.KNN(50, "triangle", adjust="cox"), sn.BoostedCox(20)]
    yield "gbsg2 with relative risks", sn.datasets.gbsg2(), gbsg2, adjusted

    pbc = {"time": "time", "event": "status", "event_value": 2, "id": "id", "missing": "drop"}
    cosine = sn.KNN(32, sn.Gaussian(2), "cosine")
    yield "pbc", sn.datasets.pbc(), pbc, [cosine, sn.ForestKernel(trees=30), sn.Cox(penalty=5)]

    recid = {"time": "durat", "event": "cens", "event_value": 0}
    methods: list[sn.Method] = [
        sn.KNN([16, 64], metric="chebyshev"),
        sn.Radius(6, "manhattan"),
        sn.CDFReg(64, "triangle"),
    ]
    yield "recid", sn.datasets.recid().drop("follow"), recid, methods

    lung = {
        "time": "time",
        "event": "status",
        "event_value": 2,
        "missing": "impute",
        "weights": "w",
    }
    weighted = sn.datasets.lung().with_columns(w=pl.int_range(pl.len()) % 4 * 0.7)
    yield "weighted lung", weighted, lung, [sn.Kernel(4, "epanechnikov"), sn.Cox(), sn.Auto()]

    counted = sn.datasets.lung().with_columns(w=pl.int_range(pl.len()) % 3 + 1)
    yield "counted lung", counted, lung, [sn.KNN(40, "triangle"), sn.Cox()]

    frequencies = (
        sn.datasets.gbsg2()
        .group_by(
            "horTh", "tgrade", "cens", time=pl.col("time") // 365 + 1, nodes=pl.col("pnodes") > 3
        )
        .len("w")
        .sort(pl.all())
    )
    drawing: list[sn.Method] = [sn.Forest(5), sn.Kernel(3, adjust="cox"), sn.Auto()]
    yield "gbsg2 as counts", frequencies, gbsg2 | {"weights": "w"}, drawing

    blanks = sn.datasets.pbc().with_columns(pl.col("stage").cast(pl.String))
    yield "pbc with its blanks", blanks, pbc | {"missing": "learn"}, [sn.KNN(40), sn.Cox()]

    clinics = lung | {"weights": None, "cluster": "inst"}
    known = sn.datasets.lung().drop_nulls("inst")
    yield "lung by clinic", known, clinics, [sn.KNN(40, "triangle"), sn.Cox(), sn.Cox(3)]

    # Times are in months, so the causes are often tied.
    mgus2 = (
        sn.datasets.mgus2()
        .head(600)
        .select(
            "age",
            "sex",
            "hgb",
            "mspike",
            time="ptime",
            event=pl.when(pstat=1).then(1).otherwise(2 * pl.col("death")),
        )
    )
    competing = {"time": "time", "event": "event", "causes": [1, 2], "missing": "impute"}
    yield "mgus2", mgus2, competing, [sn.KNN(60, "triangle"), sn.Forest(10), sn.Cox(), sn.Auto()]

    periods = mgus2.with_columns(pl.col("time") // 60 + 1)
    yield "mgus2 in five-year periods", periods, competing, [sn.Cox(), sn.KNN(60, adjust="cox")]

    late = mgus2.head(300).with_columns(
        start=pl.col("time") * (pl.col("age") % 3) // 4,
        w=0.5 + pl.col("age") % 4,
        family=pl.int_range(300) // 2,
    )
    roles = {"entry": "start", "weights": "w", "cluster": "family"}
    yield (
        "mgus2 with late entry",
        late,
        competing | roles,
        [sn.ForestKernel(10), sn.Kernel(3, adjust="boosted"), sn.Cox()],
    )

    learned: list[sn.Method] = [sn.KNN(40, "triangle", "learned")]
    yield "gbsg2, learned", sn.datasets.gbsg2(), gbsg2, learned
    yield "pbc with its blanks, learned", blanks, pbc | {"missing": "learn"}, learned
    wide: list[sn.Method] = [sn.Kernel(3, metric="learned")]
    yield "mgus2 with late entry, learned", late, competing | roles, wide
    yield "gbsg2 as counts, learned", frequencies, gbsg2 | {"weights": "w"}, wide

    heart = {"time": "stop", "event": "event", "entry": "start", "id": "id"}
    leaf = sn.ForestKernel(trees=30, weighting="leaf")
    yield (
        "heart",
        sn.datasets.heart(),
        heart,
        [sn.KNN(40, "triangle"), leaf, forest, sn.Cox(), sn.Auto()],
    )
    recurrent = {"entry": "tstart", "time": "tstop", "event": "status", "cluster": "id"}
    recurrent_features = {"features": ["treat", "age", "inherit", "steroids"]}
    yield (
        "cgd, recurrent",
        sn.datasets.cgd(),
        recurrent | recurrent_features,
        [sn.Cox(), sn.KNN(60)],
    )
    yield "heart, learned", sn.datasets.heart(), heart, learned

    weighted = sn.datasets.heart().with_columns(w=0.5 + pl.col("id") % 3)
    yield (
        "weighted heart",
        weighted,
        heart | {"weights": "w"},
        [sn.Kernel(3), sn.Radius(3, adjust="cox"), sn.Cox(penalty=2)],
    )
