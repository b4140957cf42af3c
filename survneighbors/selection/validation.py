"""Scoring every candidate on a validation table, or by cross-validation."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from survneighbors.curves.estimator import Family
from survneighbors.errors import InputError, counted
from survneighbors.metrics.censoring import Censoring
from survneighbors.runtime.arrays import Floats, Offsets, ratio
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.selection.holdout import Holdout
from survneighbors.selection.plan import Plan
from survneighbors.table.sample import Sample

MOST_SCORED = 10_000
"""Cross-validation scores no more subjects than this, so that its cost stays near-linear."""

Families = Callable[[Sample, Plan], Iterable[Family]]


def shuffled_subjects(sample: Sample, plan: Plan) -> Offsets:
    """Each row's subject's place in a random order. A place's fold is its remainder."""
    return shuffled(plan.seed, Purpose.FOLDS, sample.subjects)[sample.subject]


def fewest_training_rows(sample: Sample, plan: Plan) -> int:
    if plan.validation is not None:
        return len(sample)
    return len(sample) - int(np.bincount(shuffled_subjects(sample, plan) % plan.folds).max())


def score_candidates(families: Families, count: int, sample: Sample, plan: Plan) -> Floats:
    """Each candidate's score; NaN where no fold could give one."""
    # G and the horizon are the whole table's, so that all folds measure the same thing.
    judge = partial(_score_on, families, count, Censoring(sample), plan.horizon_for(sample))
    if plan.validation is not None:
        return judge(sample, plan.validation, plan)[0]
    if sample.subjects < plan.folds:
        raise InputError(
            f"Cannot make {plan.folds} folds of {counted(sample.subjects, 'subject')}. Pass fewer "
            "folds=, a validation= table, or one value for each of the method's parameters."
        )
    work = partial(_score_fold, judge, sample, plan.within_task())
    scores, weights = np.stack(list(plan.workers.tasks(work, range(plan.folds), "Selecting")), 1)
    weights = np.where(np.isnan(scores), 0, weights)
    return ratio((np.nan_to_num(scores) * weights).sum(axis=0), weights.sum(axis=0), np.nan)


def _score_fold(
    judge: Callable[[Sample, Sample, Plan], Floats], sample: Sample, plan: Plan, fold: int
) -> Floats:
    places = shuffled_subjects(sample, plan)
    held_out = places % plan.folds == fold
    scored = held_out & (places < max(MOST_SCORED, plan.folds))
    return judge(sample.take(~held_out), sample.take(scored), plan)


def _score_on(
    families: Families,
    count: int,
    censoring: Censoring,
    horizon: float,
    training: Sample,
    rows: Sample,
    plan: Plan,
) -> Floats:
    """Scores and their weights, as (2, candidates)."""
    complete = training.imputed(training)
    holdout = Holdout.of_new_rows(complete, rows.imputed(training), censoring, horizon, plan)
    results = np.empty((2, count))
    for family in families(complete, plan):
        results[0, family.candidates], results[1, family.candidates] = holdout.scores(family)
    return results


def describe_validation(sample: Sample, plan: Plan) -> str:
    if plan.validation is not None:
        return f"a validation table of {counted(len(plan.validation), 'row')}"
    bound = f", scoring {MOST_SCORED:,} subjects" if sample.subjects > MOST_SCORED else ""
    return f"{plan.folds}-fold cross-validation{bound}"
