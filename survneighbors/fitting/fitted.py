"""Fitting a method to a sample: its tuning, its training, and its tail."""

from typing import NamedTuple

import numpy as np
import polars as pl

from survneighbors.curves.batches import Task, measure_queries
from survneighbors.curves.estimator import Estimator
from survneighbors.methods.base import Method
from survneighbors.runtime.blas import one_blas_thread
from survneighbors.selection.plan import Plan
from survneighbors.selection.tuning import as_shown, tune
from survneighbors.table.sample import Sample
from survneighbors.tails.shape import fit_tail, rows_to_fit
from survneighbors.tails.tail import Tail


class Fitted(NamedTuple):
    method: Method
    estimator: Estimator
    selection: pl.DataFrame
    account: str
    """How the choice was made, in words."""
    recipe: Method
    """What repeats the whole fit on other rows, its tuning included."""
    warnings: tuple[str, ...] = ()
    settings: str = ""
    """What was chosen, in brief. A file does not keep it."""


def fit_method(method: Method, sample: Sample, plan: Plan) -> Fitted:
    rows = method.needs_of_fit.rows(sample)
    # Tuning and training share it, and so whatever is learned once for these rows.
    complete = rows.imputed(rows)
    with one_blas_thread():
        tuning = tune(method, rows, complete, plan)
        chosen: Method = tuning.chosen
        estimator = chosen.train_on(complete, plan)
        if plan.tail != "flat":
            estimator.tail = _tail_of(estimator, plan)
    own = chosen.own_choices(estimator, plan)
    settings = own.settings or {name: getattr(chosen, name) for name in tuning.parameters}
    return Fitted(
        chosen,
        estimator,
        tuning.table if own.table is None else own.table,
        "; ".join(filter(None, [tuning.account, own.account])),
        tuning.recipe,
        (*tuning.warnings, *estimator.warnings),
        ", ".join(f"{name}={as_shown(value)}" for name, value in settings.items()),
    )


def _tail_of(estimator: Estimator, plan: Plan) -> Tail:
    constant = Tail.constant(estimator.sample, estimator.risks)
    rows = rows_to_fit(constant, plan.seed)
    task = Task(
        estimator.alone(), np.arange(len(rows)), lambda found, _: found.late_rates(constant).T
    )
    queries, causes = estimator.own_queries().take(rows), estimator.sample.causes
    rates = measure_queries([task], queries, causes, plan.workers, "Fitting the tail").values[0]
    return fit_tail(constant, rows, rates.T)
