"""Saving and loading a model.

A file holds what was given, what was learned, and all that a rule chose, such as bins and windows.
So a later change of a rule cannot move its predictions. Search trees, leaves and other indexes are
rebuilt on loading, from a training table that passes the same checks as at the fit. A model
without rows has a table of no rows, and arrays of its own.
"""

import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import polars as pl

from survneighbors.curves.ranking import Ranking
from survneighbors.errors import InputError, warn
from survneighbors.fitting.fitted import Fitted
from survneighbors.fitting.predictor import Predictor, WholePredictor
from survneighbors.fitting.training import Training
from survneighbors.methods.base import METHODS
from survneighbors.neighborhoods.search import DistanceFunction
from survneighbors.runtime.blas import one_blas_thread
from survneighbors.runtime.jit import NO_COMPILER
from survneighbors.runtime.memory import TooLarge
from survneighbors.runtime.parallel import Workers
from survneighbors.selection.plan import SETTINGS, Plan
from survneighbors.storage import format_3
from survneighbors.storage.archive import Archive, write_archive
from survneighbors.storage.corrections import correction_notice, corrections_at_calls
from survneighbors.storage.former_auto import (
    former_recipe,
    holds_former_blend,
    restore_former_blend,
)
from survneighbors.storage.migration import migrated, migrated_state
from survneighbors.storage.parameters import needs_function, restore_method, to_arrays, to_manifest
from survneighbors.storage.without_rows import WITHOUT_ROWS, Kept, RowlessPredictor
from survneighbors.table.causes import checked_causes, event_values
from survneighbors.table.columns import Columns, resolve
from survneighbors.table.counts import Separation
from survneighbors.tails.tail import Tail
from survneighbors.version import __version__

FORMAT = 4
_KIND = "survneighbors model"


def write_model(path: str | os.PathLike[str], predictor: Predictor) -> None:
    training, fitted, plan = predictor.training, predictor.fitted, predictor.plan
    method, (arrays, more) = fitted.method, predictor.saved()
    # The recipe of format 1's default is no public method, and is made again from the arrays.
    recipe = fitted.recipe if type(fitted.recipe) is type(method) else method
    manifest = {
        "kind": _KIND,
        "format": FORMAT,
        "written_by": __version__,
        "method": type(method).__name__,
        "parameters": to_manifest(method),
        "recipe": to_manifest(recipe),
        "account": fitted.account,
        "columns": asdict(training.columns),
        "risk_by_events": plan.risk_by_events,
        "cause": plan.cause,
        "plan": {name: getattr(plan, name) for name in SETTINGS},
    } | more
    tables = {"training": training.frame, "selection": fitted.selection}
    write_archive(path, manifest, tables, arrays | to_arrays(method))


def read_model(
    path: str | os.PathLike[str], metric: DistanceFunction | None, threads: int | None
) -> Predictor:
    workers, content = Workers(threads, None, None), Path(path).expanduser().read_bytes()
    try:
        return _read(content, repr(str(path)), metric, workers)
    except TooLarge as error:
        raise InputError(f"Cannot open {str(path)!r}. {error}") from None
    except MemoryError:
        raise InputError(
            f"Cannot open {str(path)!r}: the model is too large for the memory that is free. "
            "Open it on a machine with more."
        ) from None


def _read(
    content: bytes, name: str, metric: DistanceFunction | None, workers: Workers
) -> Predictor:
    try:
        archive = Archive(content)
        manifest = archive.manifest()
        known = manifest["kind"] == _KIND and manifest["format"] >= 1
        has_function = manifest["format"] <= FORMAT and needs_function(manifest["parameters"])
    except (TooLarge, MemoryError):
        raise
    except Exception:
        known = False
    if not known:
        raise InputError(
            f"{name} is not a survneighbors model, or is damaged. "
            "Pass a file that a model was saved to."
        )
    if manifest["format"] > FORMAT:
        raise InputError(
            f"{name} has format {manifest['format']}, from a newer release than this one, which "
            f"reads up to {FORMAT}. Upgrade survneighbors."
        )
    if has_function and not callable(metric):
        raise InputError(
            f"{name} was fitted with a distance function, which a file cannot hold. "
            "It opens only from Python. In Python, pass it again: sn.load(path, metric=function)."
        )
    if metric is not None and not has_function:
        raise InputError(f"{name} was not fitted with a distance function. Leave out metric=.")
    try:
        predictor = _rebuild(archive, manifest, metric, workers)
    except (TooLarge, MemoryError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        if str(error) == NO_COMPILER:
            raise
        raise InputError(f"{name} is damaged ({error}). Save the model again.") from error
    predictor.corrections = corrections_at_calls(predictor.method, manifest["format"])
    for notice in predictor.fitted.warnings:
        warn(f"The model {name} {notice}")
    return predictor


def _rebuild(
    archive: Archive, manifest: Any, metric: DistanceFunction | None, workers: Workers
) -> Predictor:
    frame = archive.table("training")
    selection = archive.table("selection")
    state = archive.arrays()
    manifest, version = migrated(manifest, selection), manifest["format"]
    columns = Columns(**manifest["columns"])
    columns = replace(
        columns,
        event_value=event_values(columns.event_value),
        causes=checked_causes(columns.causes),
        strata=tuple(columns.strata),
    )
    method, recipe = (
        restore_method(METHODS[manifest["method"]], manifest[part], state, metric)
        for part in ("parameters", "recipe")
    )
    if not method.needs_of_fit.strata == recipe.needs_of_fit.strata == columns.strata:
        raise ValueError("the strata are not the method's")
    plan = method.needs_of_fit.plan(
        Plan(
            workers=workers,
            cause=manifest["cause"],
            risk_by_events=bool(manifest["risk_by_events"]),
            **{name: manifest["plan"][name] for name in SETTINGS},
        )
    )
    if WITHOUT_ROWS in manifest:
        columns = replace(columns, features=tuple(columns.features))
        account = str(manifest["account"])
        description = manifest[WITHOUT_ROWS]
        if version < 4:
            state = format_3.state_without_rows(description, state)
        kept = Kept(frame, columns, method, selection, account, plan, description, state)
        (rowless := RowlessPredictor(kept)).try_out()
        return rowless
    columns = resolve(frame, columns, list(columns.features))
    blanks = manifest["blanks"] if version >= 4 else format_3.blanks(frame, columns)
    training = Training.read(frame, columns, bool(manifest["frequencies"]), blanks)
    sample = training.sample.imputed(training.sample)
    state = migrated_state(state, method, sample, version)
    sample = method.needs_of_fit.rows(sample, Separation.restore(state))
    if plan.cause not in (None, *range(sample.causes)):
        raise ValueError("the cause of selection is not among the causes")
    if method.candidate_grid(sample, plan).candidates != [method]:
        raise ValueError("a parameter has no single value")
    with one_blas_thread():
        restore = restore_former_blend if holds_former_blend(state) else method.restore_from
        estimator = restore(sample, plan, state)
        if plan.tail != "flat":
            estimator.tail = Tail.restore(estimator.sample, estimator.risks, state)
    Ranking.restore(estimator.sample, state)
    if holds_former_blend(state):
        recipe = former_recipe(state, sample)
    notice = correction_notice(method, sample, plan, version, holds_former_blend(state))
    fitted = Fitted(method, estimator, selection, str(manifest["account"]), recipe)
    return WholePredictor(training, fitted._replace(warnings=(notice,) if notice else ()), plan)
