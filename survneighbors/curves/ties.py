"""How far a method's own rule for tied times would take the overall curve from Kaplan-Meier's."""

from collections.abc import Callable

import numpy as np

from survneighbors.curves.risk_sets import Cohorts, RiskSets, risk_sets
from survneighbors.runtime.arrays import Floats, ratio, sums_by
from survneighbors.table.sample import CENSORED, Sample

_NOTICEABLE, _NOTICEABLE_SHARE = 0.005, 0.05
"""In survival; and for a rare event, as a share of its whole risk."""
_FEWEST_TIED = 30
"""The steps of a few subjects are large for want of subjects, and not because of ties."""


def gap_from_ties(sample: Sample, hazard_of: Callable[[RiskSets], Floats]) -> float:
    """The largest gap, if survival falls by exp(−hazard) at each tied time; 0 if it is slight."""
    sets, leaving = (
        risk_sets(Cohorts.of_all(sample)),
        sums_by(sample.stop, sample.copies * (sample.ending <= CENSORED), len(sample.grid)),
    )
    share = ratio(sets.n_event, sets.n_risk, 0.0)
    tied = (leaving[sets.time] >= _FEWEST_TIED) & (sets.n_beyond > 0)
    steps = np.where(tied, np.exp(-hazard_of(sets)), 1 - share)
    survival = np.cumprod(1 - share)
    gap = float(np.abs(np.cumprod(steps) - survival).max())
    return gap if gap > min(_NOTICEABLE, _NOTICEABLE_SHARE * (1 - survival[-1])) else 0.0
