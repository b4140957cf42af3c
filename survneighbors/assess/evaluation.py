"""The rows on which a model is scored, and the fits that have not seen them.

New rows are predicted by the model itself. Without any, the whole fit is cross-validated, its
tuning included.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from survneighbors.curves.batches import Measure
from survneighbors.errors import Notices, counted, one_of, warn
from survneighbors.fitting.cross_validation import CrossValidation, to_cross_validate
from survneighbors.fitting.predictor import Predictor
from survneighbors.methods.base import require
from survneighbors.predict.blocks import fallback_warning
from survneighbors.runtime.arrays import Flags, Floats
from survneighbors.runtime.memory import require_memory
from survneighbors.scores.ipcw import CENSORING_MODELS, Ipcw
from survneighbors.selection.holdout import Holdout, Trained, censoring_and_horizon
from survneighbors.table.counts import separated
from survneighbors.table.frames import Table
from survneighbors.table.missing import unseen_warning
from survneighbors.table.sample import Outline, Sample
from survneighbors.table.times import Time


@dataclass(frozen=True, eq=False)
class Evaluation:
    holdout: Holdout
    fits: list[Trained]
    notices: Notices = field(default_factory=Notices)

    def for_cause(self, cause: int) -> "Evaluation":
        return replace(self, holdout=self.holdout.for_cause(cause))

    def per_row(
        self, measure_for: Callable[[Outline], Measure], columns: int = 1, *, quiet: bool = False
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
    warn_if_trained_on(predictor, rows)
    return evaluation_of(predictor, separated(rows) if by_subject else rows, horizon, censoring)


def evaluation_of(
    predictor: Predictor, rows: Sample | None, horizon: Time | None, censoring: str | None
) -> Evaluation:
    plan, sample = predictor.plan, predictor.sample
    judged = to_cross_validate(predictor).sample if rows is None else rows
    if censoring is not None:
        plan = replace(plan, censoring=one_of("censoring", censoring, CENSORING_MODELS))
    weights, last = censoring_and_horizon(judged, sample, plan)
    if plan.floor is not None:
        require(predictor.method, "conditional censoring")
    if horizon is not None:
        last = predictor.time("horizon", horizon)
    elif plan.horizon is not None and last < plan.horizon:
        warn(plan.shortened_horizon(last))
    if rows is not None:
        fit = Trained(predictor.estimator.alone(), sample)
        return Evaluation(Holdout.of(rows, weights, last, plan), [fit])
    folds = CrossValidation.of(to_cross_validate(predictor))
    holdout = Holdout.of(folds.scored_rows, weights, last, plan).within(folds.rows, folds.fold)
    return Evaluation(holdout, [Trained(fit.estimator.alone(), fit.sample) for fit in folds.fits])


def warn_if_trained_on(predictor: Predictor, rows: Sample) -> None:
    if predictor.training.holds_most_of(rows):
        warn(
            "Most of these rows are the model's training rows, which flatters it. Pass other rows, "
            "or none for a cross-validation."
        )


def shared_censoring(predictor: Predictor, censoring: str | None) -> str:
    """For scores that compare rows or models, which takes one G for all."""
    if censoring is None:
        return "training" if predictor.plan.censoring == "training" else "marginal"
    return str(one_of("censoring", censoring, ("marginal", "training")))
