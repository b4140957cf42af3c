"""Scoring every candidate on a validation table, or by cross-validation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from survneighbors.errors import InputError, counted
from survneighbors.runtime.arrays import Flags, Floats, Indices, ratio
from survneighbors.scores.censoring import Censoring
from survneighbors.selection.holdout import Holdout, Trained, censoring_and_horizon
from survneighbors.selection.plan import Plan
from survneighbors.selection.tunable import Tunable
from survneighbors.table.counts import separated
from survneighbors.table.folds import (
    MOST_SCORED,
    cluster_places,
    first_subjects,
    in_fewest_folds,
    row_folds,
)
from survneighbors.table.sample import Sample


def fewest_training_rows(sample: Sample, plan: Plan) -> int:
    if plan.validation is not None:
        return len(sample)
    subjects = separated(sample)
    fold = row_folds(subjects, cluster_places(subjects, plan.seed), plan.folds)
    return min(
        len(np.flatnonzero(np.diff(subjects.position[fold != each], prepend=-1)))
        for each in range(plan.folds)
    )


def score_candidates(
    method: Tunable, candidates: list[Any], sample: Sample, plan: Plan, criteria: Sequence[str]
) -> Floats:
    """The scores as (criteria, candidates); NaN where no fold could give one."""
    sample = separated(sample)
    complete = sample.imputed(sample)
    # G and the horizon are the whole table's, so that all folds measure the same thing.
    scoring = censoring_and_horizon(plan.validation or complete, complete, plan)
    judge = partial(_score_on, method, candidates, criteria, *scoring)
    if plan.validation is not None:
        return judge(sample, plan.validation, plan)[0]
    if sample.clusters < plan.folds:
        units = counted(
            sample.clusters, "subject" if sample.clusters == sample.subjects else "cluster"
        )
        raise InputError(
            f"Cannot make {plan.folds} folds of {units}. Pass fewer "
            "folds=, a validation= table, or one value for each of the method's parameters."
        )
    places = cluster_places(sample, plan.seed)
    fold = row_folds(sample, places, plan.folds)
    scored = (in_fewest_folds if method.needs_of_fit.few_folds else first_subjects)(
        sample, places, plan.folds
    )
    part = replace(plan.within_task(), resampled=True)
    work = partial(_score_fold, judge, sample, fold, scored, part)
    folds = range(fold[scored].max() + 1)
    scores, weights = np.stack(list(plan.workers.tasks(work, folds, "Selecting")), 1)
    weights = np.where(np.isnan(scores), 0, weights)
    return ratio((np.nan_to_num(scores) * weights).sum(axis=0), weights.sum(axis=0), np.nan)


def _score_fold(
    judge: Callable[[Sample, Sample, Plan], Floats],
    sample: Sample,
    fold: Indices,
    scored: Flags,
    plan: Plan,
    number: int,
) -> Floats:
    return judge(sample.take(fold != number), sample.take((fold == number) & scored), plan)


def _score_on(
    method: Tunable,
    candidates: list[Any],
    criteria: Sequence[str],
    censoring: Censoring,
    horizon: float,
    training: Sample,
    rows: Sample,
    plan: Plan,
) -> Floats:
    """Scores and their weights, as (2, criteria, candidates)."""
    complete = method.needs_of_fit.rows(training.imputed(training))
    holdout = Holdout.of(rows.imputed(training), censoring, horizon, plan)
    results = np.empty((2, len(criteria), len(candidates)))
    for family in method.train_families(candidates, complete, plan):
        results[..., family.candidates] = holdout.scores(Trained(family, complete), criteria)
    return results


def describe_validation(sample: Sample, plan: Plan) -> str:
    if plan.validation is not None:
        return f"a validation table of {counted(len(plan.validation), 'row')}"
    bound = f", scoring {MOST_SCORED:,} subjects" if sample.headcount > MOST_SCORED else ""
    return f"{plan.folds}-fold cross-validation{bound}"
