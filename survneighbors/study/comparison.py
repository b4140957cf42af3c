"""The paper's protocol, for any table and any methods."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, whole_number
from survneighbors.methods.base import Method, plain
from survneighbors.model.fitting import checked_method, fit
from survneighbors.model.model import Model
from survneighbors.model.scores import holdout_of, score_table
from survneighbors.runtime.parallel import Workers
from survneighbors.table.frames import Table, as_frame
from survneighbors.table.splitting import split

_SCHEMA = {
    "repeat": pl.Int64,
    "method": pl.String,
    "concordance": pl.Float64,
    "ibs": pl.Float64,
    "horizon": pl.Float64,
    "parameters": pl.String,
}


def compare(
    data: Table,
    methods: Mapping[str, Method] | Iterable[Method],
    *,
    time: str,
    event: str,
    repeats: int = 10,
    test: float = 0.3,
    seed: int = 0,
    progress: bool | None = None,
    executor: Executor | None = None,
    **fit_options: Any,
) -> pl.DataFrame:
    """Score methods on the same repeated splits, each choosing its parameters inside each.

    Repeat r uses `split(data, test, seed=seed + r)`. As in Chen (2019), the risk behind the
    concordance sums the cumulative hazard over the test rows' observed times.

    Args:
        data: The table.
        methods: A list of methods, or a dict from names to methods.
        time: As for `fit`.
        event: As for `fit`.
        repeats: The number of splits.
        test: The share of subjects held out in each.
        seed: Fixes the splits and the fits.
        progress: As for `fit`.
        executor: Any `concurrent.futures` executor, to spread the fits over.
        **fit_options: Further arguments of `fit`, such as `criterion`, `id` or `missing`.

    Returns:
        A row for each `repeat` and `method`, with the test rows' `concordance` and `ibs`, the
        `horizon` of that IBS, and the chosen `parameters` as text.
    """
    named = _named(methods)
    tasks = [(r, *each) for r in range(whole_number("repeats", repeats)) for each in named.items()]
    options = {"time": time, "event": event, "progress": False, **fit_options}
    work = partial(_score_split, as_frame(data), test, whole_number("seed", seed, 0), options)
    lines = list(Workers(None, executor, progress).tasks(work, tasks, "Comparing"))
    return pl.DataFrame(lines, _SCHEMA, orient="row")


def _named(methods: Any) -> dict[str, Method]:
    if isinstance(methods, Mapping):
        named = {str(name): checked_method(method) for name, method in methods.items()}
    else:
        several = isinstance(methods, Iterable) and not isinstance(methods, str)
        given = [checked_method(method) for method in (methods if several else [methods])]
        kinds = [type(method).__name__ for method in given]
        named = {
            kind if kinds.count(kind) == 1 else repr(method): method
            for kind, method in zip(kinds, given, strict=True)
        }
        if len(named) < len(given):
            raise InputError("Two of the methods look the same. Name them in a dict, or drop one.")
    if not named:
        raise InputError(
            "There are no methods to compare. Pass some, such as [sn.KNN(), sn.Cox()]."
        )
    return named


def _score_split(
    frame: pl.DataFrame,
    test: float,
    seed: int,
    options: dict[str, Any],
    task: tuple[int, str, Method],
) -> tuple[Any, ...]:
    repeat, name, method = task
    train, held_out = split(frame, test, seed=seed + repeat, id=options.get("id"))
    model = fit(train, method, seed=seed + repeat, **options)
    holdout = holdout_of(model._predictor, held_out, None, None)
    holdout = replace(holdout, risk_over=np.unique(holdout.ipcw.rows.time))
    return repeat, name, *score_table(model._predictor, holdout).row(0), _chosen(model)


def _chosen(model: Model) -> str:
    if "share" in model.selection.columns:
        pairs = [
            (name, round(share, 3)) for name, share in model.selection["member", "share"].rows()
        ]
    else:
        pairs = [(name, plain(getattr(model.method, name))) for name in model.method._checks]
    return ", ".join(f"{name}={value}" for name, value in pairs)
