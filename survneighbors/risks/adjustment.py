"""The relative risks behind `adjust=`."""

from survneighbors.regression.cross_fitting import CrossFitted, Folds, MergedRisks
from survneighbors.risks.boosting.ensemble import BoostedRisks
from survneighbors.risks.boosting.rounds import boost
from survneighbors.risks.ridge import Design, RidgeCox, fit_ridge
from survneighbors.risks.stack import BOOSTING, restore_folds
from survneighbors.runtime.state import State
from survneighbors.selection.plan import Plan
from survneighbors.table.counts import Separation, separated
from survneighbors.table.outliers import Limits
from survneighbors.table.ranks import Ranks
from survneighbors.table.sample import Sample


def fit_adjustment(kind: str, sample: Sample, plan: Plan) -> CrossFitted:
    folds = Folds(subjects := separated(sample), plan.seed)
    if kind == "cox":
        design = Design(subjects, Ranks.learn(subjects), Limits.learn(subjects))
        risks: CrossFitted = fit_ridge(folds, design, plan.workers)[0]
    else:
        risks = boost(folds, BOOSTING, plan.seed, plan.workers)
    folds.release()
    return risks if subjects is sample else MergedRisks(risks, sample)


def restore_adjustment(kind: str, sample: Sample, plan: Plan, state: State) -> CrossFitted:
    subjects = separated(sample, Separation.restore(state))
    folds = restore_folds(subjects, plan.seed, state)
    if kind == "cox":
        risks: CrossFitted = RidgeCox.restore(folds, Ranks.restore(subjects, state), state)
    else:
        risks = BoostedRisks.restore(folds, state)
    return risks if subjects is sample else MergedRisks(risks, sample)
