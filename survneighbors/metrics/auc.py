"""The cumulative/dynamic area under the ROC curve."""

import numpy as np

from survneighbors.runtime.arrays import Floats


def weighted_auc(risk: Floats, cases: Floats, controls: Floats) -> float:
    """The chance that a case's risk exceeds a control's, ties counting half; NaN without both."""
    rank = np.unique(risk, return_inverse=True)[1]
    cases_at, controls_at = np.bincount(rank, cases), np.bincount(rank, controls)
    pairs = cases.sum() * controls.sum()
    beaten = np.cumsum(controls_at) - controls_at / 2
    return float((cases_at * beaten).sum() / pairs) if pairs > 0 else np.nan
