"""Permutation importance: how much IBS rises when a feature is shuffled."""

from dataclasses import replace

import numpy as np
import polars as pl

from survneighbors.assess.evaluation import Evaluation, evaluation, shared_censoring
from survneighbors.assess.model_scores import risks_and_losses
from survneighbors.errors import whole_number
from survneighbors.fitting.predictor import Predictor
from survneighbors.runtime.arrays import in_proportion, members
from survneighbors.runtime.progress import tracked
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.scores.differences import mean_with_error
from survneighbors.table.causes import Cause
from survneighbors.table.features import source_columns
from survneighbors.table.frames import Table, nullable
from survneighbors.table.times import Time


def importance(
    predictor: Predictor,
    data: Table | None,
    horizon: Time | None,
    repeats: int,
    censoring: str | None,
    cause: Cause | None,
) -> pl.DataFrame:
    repeats = whole_number("repeats", repeats)
    scoring = evaluation(
        predictor, data, horizon, shared_censoring(predictor, censoring), by_subject=True
    )
    return predictor.by_cause(cause, lambda number: _importance(scoring.for_cause(number), repeats))


def _importance(scoring: Evaluation, repeats: int) -> pl.DataFrame:
    holdout, plan = scoring.holdout, scoring.holdout.plan
    source = source_columns(holdout.rows.features)
    features = [feature.name for feature in holdout.rows.features if feature.flag_of is None]
    _, base, scored = risks_and_losses(scoring)
    # A value comes from the same fold, whose fit has not seen it either.
    donors = np.empty((repeats, len(base)), np.int64)
    for repeat, rows in ((r, rows) for r in range(repeats) for rows in members(holdout.fold)):
        drawn = rows[in_proportion(holdout.rows.weight[rows], len(rows), (repeat + 0.5) / repeats)]
        donors[repeat, rows] = drawn[shuffled(plan.seed, Purpose.PERMUTING, len(rows), repeat)]
    quiet, rises = replace(holdout, plan=holdout.plan.within_task()), []
    for at in tracked(range(len(features)), len(features), "Shuffling", plan.workers.progress):
        total = np.zeros(len(base))
        for donor in donors:
            values = holdout.queries.values.copy()
            values[:, source == at] = values[:, source == at][donor]
            mixed = replace(quiet, queries=holdout.queries._replace(values=values))
            # That shuffled rows lack neighbors is part of what is being measured.
            losses = replace(scoring, holdout=mixed).per_row(holdout.losses, quiet=True)[0]
            total += losses[:, 0] - base
        judged = holdout.rows.take(scored)
        rises.append(mean_with_error(total[scored] / repeats, holdout.spans[scored], judged))
    columns = map(nullable, ("importance", "std_error"), np.array(rises).T.copy())
    table = pl.DataFrame([pl.Series("feature", features), *columns])
    return table.sort("importance", descending=True, maintain_order=True)
