"""Filling the cache of machine code, by asking every method every kind of question."""

import tempfile
import warnings
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, SurvivalWarning
from survneighbors.methods.base import METHODS, Method, checked_parameters
from survneighbors.methods.forest import Forest, ForestKernel
from survneighbors.methods.knn import KNN
from survneighbors.model.fit import fit
from survneighbors.model.model import Model, load
from survneighbors.neighborhoods.kernels import KERNEL_NAMES, Gaussian
from survneighbors.neighborhoods.metrics import NORMS
from survneighbors.runtime.code_cache import writable_folder
from survneighbors.runtime.progress import tracked
from survneighbors.scores.recalibration import CALIBRATIONS
from survneighbors.storage.rowless.forms import FORMS

_ROWS, _TIME = 120, 5.0
_JUDGED = KNN(21)
"""Explanations, validations and bounds use the same loops for every method."""


def compile(_: Namespace) -> None:
    """Compile every method now, so that later processes start at once."""
    if (folder := writable_folder()) is None:
        raise InputError(
            "No folder for compiled code is writable. Set NUMBA_CACHE_DIR to one that is, both "
            "now and wherever the package is to run."
        )
    cases = [(method, *table) for table in _tables() for method in _methods(table[1])]
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as scratch:
        warnings.simplefilter("ignore", SurvivalWarning)
        for method, table, columns in tracked(cases, len(cases), "Compiling", None):
            options: dict[str, Any] = {"time": "time", "event": "event", "folds": 2, **columns}
            fit(table, method, progress=False, **options).save(path := Path(scratch, "model"))
            _ask(model := load(path), table)
            if type(method) in FORMS:
                model.without_rows().save(path)
                _predict(load(path), table, None)
    print(f"The compiled code is in {folder}")


def _tables() -> Iterator[tuple[pl.DataFrame, dict[str, Any]]]:
    random = np.random.default_rng(0)
    x, time = random.normal(size=(2, _ROWS)), random.integers(2, 12, _ROWS) * 1.0
    kind, event = random.choice(list("abcdef"), _ROWS), random.integers(3, size=_ROWS)
    table = pl.DataFrame({"x": x[0], "z": x[1], "kind": kind, "time": time, "event": event})
    yield table, {"event_value": 1}
    yield table.select("x", "time", "event"), {"event_value": 1, "criterion": "concordance"}
    yield table, {"causes": [1, 2], "tail": "weibull"}
    later = table.with_columns(id=pl.int_range(_ROWS), start=1.0, w=1.5)
    histories = pl.concat(
        [later.with_columns(start=0.0, time=1.0, x="z", event=0 * pl.col("event")), later]
    )
    for outcome in ({"event_value": 1}, {"causes": [1, 2]}):
        yield histories, {"entry": "start", "id": "id", "weights": "w", **outcome}


def _methods(columns: dict[str, Any]) -> Iterator[Method]:
    kinds: Any = METHODS.values()
    methods = [kind(trees=8) if "trees" in checked_parameters(kind) else kind() for kind in kinds]
    methods += [
        _JUDGED,
        KNN(20, [*KERNEL_NAMES, Gaussian(1)], list(NORMS)),
        KNN(20, metric="learned", adjust="cox"),
        Forest([4, 8], thresholds="all"),
        ForestKernel(8, weighting="proximity", adjust="boosted"),
    ]
    return (
        each for each in methods if "causes" not in columns or "competing risks" in each.can_answer
    )


def _predict(model: Model, table: pl.DataFrame, level: float | None) -> None:
    curves = model.incidences if model.columns.causes else model.curves
    for rows in (table.head(1), table):
        rows.select(model.survival(_TIME), model.median(), model.rmst(_TIME), model.risk())
        curves(rows, [2.0, _TIME], level, given=1.0)
        rows.select(model.survival(within=20, given=1), model.rmst(within=20, given=1))
        model.predict(rows, [2.0, _TIME])
        curves(rows, level=level, within=20, given="time")
    model.score(table)


def _ask(model: Model, table: pl.DataFrame) -> None:
    able, few, cause = model.method.can_answer, table.head(3), 1 if model.columns.causes else None
    _predict(model, table, 0.95)
    model.expected_events(few.drop("id", strict=False), 20, 1.0, cause)
    if "coefficients" in able:
        model.curves(few, [_TIME], 0.95, refits=2)
    if "conditional censoring" in able:
        model.score(table, censoring="conditional")
    for name in able & {"neighbors", "risk_sets", "leaves"}:
        getattr(model, name)(few)
    if model.columns.entry is None and model.method == _JUDGED:
        model.explain(few, _TIME, cause=cause)
        for calibration in CALIBRATIONS:
            model.validate(table, _TIME, cause=cause, calibration=calibration)
        if not cause:
            few.select(model.lower_bound())
