"""The cumulative/dynamic area under the ROC curve."""

import numpy as np

from survneighbors.runtime.arrays import Floats


def weighted_auc(risk: Floats, cases: Floats, controls: Floats) -> float:
    """The chance that a case's risk exceeds a control's, ties counting half; NaN without both."""
    rank = np.unique(risk, return_inverse=True)[1]
    cases, controls = np.bincount(rank, cases), np.bincount(rank, controls)
    pairs = cases.sum() * controls.sum()
    beaten = np.cumsum(controls) - controls / 2
    return float((cases * beaten).sum() / pairs) if pairs > 0 else np.nan
