"""The rows on which a model is scored, and the fits that have not seen them.

New rows are predicted by the model itself. Without any, the whole fit is cross-validated, its
tuning included. Leaving out one row at a time would not do: leaving out an early event lowers
that row's own risk, which inverts the ranking wherever the features are weak.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from survneighbors.curves.batches import Measure
from survneighbors.errors import Notices, counted, one_of, warn
from survneighbors.metrics.ipcw import CENSORING_MODELS, Ipcw
from survneighbors.model.predictor import Predictor, fallback_warning
from survneighbors.runtime.arrays import Flags, Floats, Indices
from survneighbors.runtime.memory import require_memory
from survneighbors.runtime.progress import tracked
from survneighbors.runtime.randomness import Purpose
from survneighbors.selection.holdout import Holdout, Trained, censoring_and_horizon
from survneighbors.table.counts import separated
from survneighbors.table.folds import cluster_places, in_fewest_folds, row_folds
from survneighbors.table.frames import Table
from survneighbors.table.missing import complete, unseen_warning
from survneighbors.table.sample import Sample
from survneighbors.table.times import Time

_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Evaluation:
    holdout: Holdout
    fits: list[Trained]
    notices: Notices = field(default_factory=Notices)

    def for_cause(self, cause: int) -> "Evaluation":
        return replace(self, holdout=self.holdout.for_cause(cause))

    def per_row(
        self, measure_for: Callable[[Sample], Measure], columns: int = 1, *, quiet: bool = False
    ) -> tuple[Floats, Flags]:
        """Each row's values, and whether it has a prediction to be scored."""
        rows = len(self.holdout.rows)
        what = f"Scoring {rows:,} rows at {columns:,} times"
        require_memory(16.0 * rows * columns, what, "Ask for fewer times.")
        if not self.fits:
            values, undefined, fell_back = np.zeros((rows, columns)), *np.ones((2, rows), bool)
        else:
            measured = self.holdout.measure(self.fits, measure_for, columns)
            values, undefined, fell_back = (field[0] for field in measured)
        if not quiet and (count := int((fell_back & ~undefined).sum())):
            self.notices.once("no neighbor", fallback_warning(count))
        if not quiet and undefined.any():
            self.notices.once("no prediction", unscored_warning(int(undefined.sum())))
        return values, ~undefined

    def survival(self, ipcw: Ipcw, times: Floats) -> tuple[Floats, Flags]:
        return self.per_row(
            lambda _: lambda forecast, rows: ipcw.survival(forecast, rows, times), len(times)
        )

    def reaches(self, times: Floats) -> Flags:
        """The times that can be scored. The others draw a warning."""
        censoring, rule = self.holdout.ipcw.censoring, self.holdout.plan.censoring
        if rule == "training":
            censoring.require(times.max(initial=0))
        covered = censoring.covers(times) | (rule != "marginal")
        if not covered.all():
            self.notices.once("follow-up", censoring.past_follow_up(times[~covered].min()))
        return covered


def unscored_warning(count: int) -> str:
    return (
        f"Left out of the score: {counted(count, 'row')} with a null prediction, for want of a "
        "neighbor, or of other rows to fit on, such as those of its stratum."
    )


def evaluation(
    predictor: Predictor,
    data: Table | None,
    horizon: Time | None,
    censoring: str | None,
    *,
    by_subject: bool = False,
) -> Evaluation:
    """With `by_subject`, a counted row of `data` is as many rows, as a training row always is."""
    if data is None:
        return evaluation_of(predictor, None, horizon, censoring)
    rule = predictor.label_rule
    rows, unseen = predictor.training.scored_rows(data, rule)
    if unseen:
        warn(unseen_warning(unseen, rule))
    return evaluation_of(predictor, separated(rows) if by_subject else rows, horizon, censoring)


def evaluation_of(
    predictor: Predictor, rows: Sample | None, horizon: Time | None, censoring: str | None
) -> Evaluation:
    plan, sample = predictor.plan, predictor.sample
    if censoring is not None:
        plan = replace(plan, censoring=one_of("censoring", censoring, CENSORING_MODELS))
    if plan.floor is not None:
        predictor.method._require("conditional censoring")
    weights, last = censoring_and_horizon(sample if rows is None else rows, sample, plan)
    if horizon is not None:
        last = predictor.time("horizon", horizon)
    elif plan.horizon is not None and last < plan.horizon:
        warn(plan.shortened_horizon(last))
    if rows is not None:
        fit = Trained(predictor.estimator.alone(), sample)
        return Evaluation(Holdout.of(rows, weights, last, plan), [fit])
    refits: _Refits = predictor.kept("refits", lambda: _cross_validate(predictor))
    holdout = Holdout.of(refits.rows, weights, last, plan).within(refits.among, refits.fold)
    return Evaluation(holdout, refits.fits)


class _Refits(NamedTuple):
    rows: Sample
    """The rows to score, each completed from its own fit's training rows."""
    among: Sample
    fold: Indices
    """For each row of `among`."""
    fits: list[Trained]


def _cross_validate(predictor: Predictor) -> _Refits:
    """On a large table, only as many folds as hold the subjects that are scored."""
    sample, plan = separated(predictor.training.sample), predictor.plan
    # The same folds whatever the seed, so that any two models of these rows can be paired.
    places = cluster_places(sample, 0, Purpose.OWN_SCORE)
    fold = row_folds(sample, places, _FOLDS)
    if sample.clusters < 2:
        return _Refits(sample.imputed(sample), sample, fold, [])
    scored = in_fewest_folds(sample, places, _FOLDS)
    folds, values, fits = int(fold[scored].max()) + 1, sample.values.copy(), []
    labels = predictor.method._label_rule("impute")
    for number in tracked(range(folds), folds, "Cross-validating", plan.workers.progress):
        training, held_out = sample.take(fold != number), fold == number
        estimator = predictor.refit(training).estimator
        estimator.coarsen()
        fits.append(Trained(estimator.alone(), estimator.sample))
        values[held_out] = complete(
            sample.features, values[held_out], training, "impute", labels
        ).values
    return _Refits(replace(sample, values=values).take(scored), sample, fold, fits)
