"""The cumulative/dynamic area under the ROC curve."""

import numpy as np

from survneighbors.runtime.arrays import Floats, Indices, members


def weighted_auc(
    risk: Floats, cases: Floats, controls: Floats, fold: Indices | None = None
) -> float:
    """The chance that a case's risk exceeds that of a control in its fold, ties counting half.

    NaN without such a pair.
    """
    won = pairs = 0.0
    for rows in [slice(None)] if fold is None else members(fold):
        rank = np.unique(risk[rows], return_inverse=True)[1]
        cases_at, controls_at = np.bincount(rank, cases[rows]), np.bincount(rank, controls[rows])
        won += (cases_at * (np.cumsum(controls_at) - controls_at / 2)).sum()
        pairs += cases_at.sum() * controls_at.sum()
    return float(won / pairs) if pairs > 0 else np.nan
