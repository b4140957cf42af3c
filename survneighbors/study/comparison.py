"""The paper's protocol, for any table and any methods."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from survneighbors.assess.evaluation import evaluation_of
from survneighbors.assess.model_scores import score_table
from survneighbors.curves.ranking import Ranking
from survneighbors.errors import InputError, counted, warn, whole_number
from survneighbors.fitting.predictor import WholePredictor
from survneighbors.fitting.train import checked_method, checked_training, plan_for, train
from survneighbors.fitting.training import Training
from survneighbors.methods.base import Method
from survneighbors.model.fit import fit
from survneighbors.runtime.arrays import Indices
from survneighbors.runtime.parallel import Workers
from survneighbors.selection.plan import Plan
from survneighbors.selection.tuning import best_by_each
from survneighbors.table.columns import Columns
from survneighbors.table.counts import divisible
from survneighbors.table.frames import Table
from survneighbors.table.missing import Unseen, complete, unseen_warning
from survneighbors.table.sample import Sample
from survneighbors.table.splitting import held_out_counts, held_out_rows, split_units

_Tables = dict[tuple[str, ...], Training]
"""By their strata."""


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

    Repeat r uses `split(data, test, seed=seed + r)`, with `counts=` for a frequency table. As in
    Chen (2019), the risk behind the concordance sums the cumulative hazard over the test rows'
    observed times, unless events come in large heaps. A label that a split leaves out of the
    training rows is imputed, with one warning.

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
        **fit_options: Further arguments of `fit`, such as `criterion`, `id` or `cluster`.

    Returns:
        A row for each `repeat` and `method`, with the test rows' `concordance` and `ibs`, the
        `horizon` of that IBS, and the chosen `parameters` as text. With `causes`, each has a row
        for each `cause`, or for the one that `cause=` names.
    """
    options = {"time": time, "event": event, **fit_options}
    workers = Workers(None, executor, progress)
    if len(named := _named(methods)) > 1 and options.get("censoring") == "conditional":
        warn(
            'With censoring="conditional", each method weighs the rows by its own neighbors, so a '
            "lower IBS need not mean a better method. To rank them by IBS, leave out censoring=."
        )
    return on_splits(data, named, options, repeats, test, seed, workers).drop("criterion")


def on_splits(
    data: Table,
    named: dict[str, Method],
    options: dict[str, Any],
    repeats: int,
    test: float,
    seed: int,
    workers: Workers,
    criteria: Sequence[str] = (),
) -> pl.DataFrame:
    """The table of `compare`, after a column `criterion`. With `criteria`, each selects in turn."""
    tasks = [(r, *each) for r in range(whole_number("repeats", repeats)) for each in named.items()]
    seed, first = whole_number("seed", seed, 0), next(iter(named.values()))
    inspect.signature(fit).bind(data, **options)
    settings = dict(options)
    roles = {f.name: settings.pop(f.name) for f in fields(Columns) if f.name in settings}
    features, threads = roles.pop("features", None), settings.pop("threads", None)
    tables = _tables(data, Columns(**roles), features, named.values())
    if len(tables) > 1 and settings.get("validation") is not None:
        raise InputError("Methods with different strata cannot share validation=. Leave it out.")
    table = tables[first.needs_of_fit.strata]
    plan = plan_for(table, first, Workers(threads), **settings)
    # The paper's study applies each method to each table, whether or not it suits.
    for method in () if criteria else named.values():
        sample = tables[method.needs_of_fit.strata].sample
        for warning in method.warnings_about(method.needs_of_fit.rows(sample.imputed(sample))):
            warn(warning)
    units = split_units(table.frame, table.columns.id, table.columns.cluster)[1]
    plan = replace(plan.within_task(), seed=seed, resampled=True)
    work = partial(_score_split, plan, partial(_parts, tables, units, test), criteria)
    lines, labels, left_out = zip(*workers.tasks(work, tasks, "Comparing"), strict=True)
    unseen: Unseen = {}
    for name, found in (pair for each in labels for pair in each.items()):
        unseen[name] = sorted({*unseen.get(name, ()), *found})
    if unseen:
        warn(f"In some splits: {unseen_warning(unseen, 'impute')}")
    if any(left_out):
        warn(
            f"Up to {counted(max(left_out), 'test row')} of a split had a stratum that no training "
            "row had. No method is scored on those. To avoid that, merge rare strata."
        )
    return pl.concat(lines)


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


def _tables(data: Table, columns: Columns, features: Any, methods: Iterable[Method]) -> _Tables:
    """What is one method's stratum may be a feature to the others."""
    several = isinstance(features, Iterable) and not isinstance(features, str | pl.Expr)
    features, tables = list(features) if several else features, {}
    for strata in dict.fromkeys(method.needs_of_fit.strata for method in methods):
        own = [name for name in features if name not in strata] if several else features
        tables[strata] = checked_training(data, replace(columns, strata=strata), own)
    first, *others = (table.sample.position for table in tables.values())
    if not all(np.array_equal(first, each) for each in others):
        raise InputError(
            "A stratum is missing in some rows, so the methods would be scored on different ones. "
            "Filter those rows out."
        )
    return tables


def _parts(
    tables: _Tables, units: Indices, test: float, method: Method, seed: int
) -> tuple[Training, Sample, int]:
    """The training table, the test rows, and how many more some method has no stratum for."""
    parts = {strata: _split(table, units, test, seed) for strata, table in tables.items()}
    training, rows = parts[method.needs_of_fit.strata]
    known = np.ones(len(rows), bool)
    for trained, tested in parts.values():
        if tested.strata is not None and trained.sample.strata is not None:
            known &= np.isin(tested.strata, trained.sample.strata)
    if not known.any():
        raise InputError("No test row has a stratum that a training row has. Use larger strata.")
    return training, rows.take(known), int((~known).sum())


def _split(table: Training, units: Indices, test: float, seed: int) -> tuple[Training, Sample]:
    if divisible(sample := table.sample):
        tested = held_out_counts(sample.weight, sample.subject, test, seed)
        return table.with_counts(sample.weight - tested), table.with_counts(tested).sample
    in_test = held_out_rows(units, test, seed)
    return table.take(~in_test), table.take(in_test).sample


def _score_split(
    plan: Plan,
    parts: Callable[[Method, int], tuple[Training, Sample, int]],
    criteria: Sequence[str],
    task: tuple[int, str, Method],
) -> tuple[pl.DataFrame, Unseen, int]:
    repeat, name, method = task
    plan, rule = replace(plan, seed=plan.seed + repeat), method.needs_of_fit.label_rule("impute")
    training, rows, left_out = parts(method, plan.seed)
    filled = complete(rows.features, rows.values, training.sample, "impute", rule)
    choices = best_by_each(method, criteria, training.sample, plan) if criteria else [method]
    scores = {
        each: _score(train(each, training, plan), replace(rows, values=filled.values))
        for each in set(choices)
    }
    lines = (
        scores[choice].select(
            pl.lit(criterion).alias("criterion"),
            pl.lit(repeat, pl.Int64).alias("repeat"),
            pl.lit(name).alias("method"),
            pl.all(),
        )
        for criterion, choice in zip(criteria or [plan.criterion], choices, strict=True)
    )
    return pl.concat(lines), filled.unseen, left_out


def _score(predictor: WholePredictor, rows: Sample) -> pl.DataFrame:
    scoring = evaluation_of(predictor, rows, None, None)
    causes = predictor.columns.causes
    cause = predictor.plan.cause
    # The paper's times would all but ignore a heap, where `risk` has its own.
    has_heaps = len(Ranking.of(predictor.sample).heaps) > 0
    times = None if has_heaps else np.unique(scoring.holdout.rows.time)
    scores = predictor.by_cause(
        None if causes is None or cause is None else causes[cause],
        lambda number: score_table(scoring.for_cause(number), times),
    )
    return scores.with_columns(parameters=pl.lit(predictor.fitted.settings))
