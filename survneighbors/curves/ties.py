"""Tied times that are too much for a method's own rule."""

from collections.abc import Callable, Iterator

import numpy as np

from survneighbors.curves.forecast import overall_curve
from survneighbors.curves.risk_sets import Cohorts, RiskSets, risk_sets
from survneighbors.regression.partial_likelihood import PartialLikelihood
from survneighbors.runtime.arrays import Floats, ratio, sums_by
from survneighbors.table.sample import CENSORED, Sample

_NOTICEABLE, _NOTICEABLE_SHARE = 0.005, 0.05
"""In survival; and for a rare event, as a share of its whole risk."""
_COARSE_FOR_CAUSES = 0.55
"""With strong effects, incidences were off by 0.02 at a share of 0.4, and by 0.05 at 0.8."""
_CHECKED_STRATA = 20
_FEWEST_TIED = 30
"""The steps of a few subjects are large for want of subjects, and not because of ties."""


def gap_from_ties(sample: Sample, hazard_of: Callable[[RiskSets], Floats]) -> float:
    """The largest gap, if survival falls by exp(−hazard) at each tied time; 0 if it is slight."""
    sets = risk_sets(Cohorts.of_all(sample))
    leaving = sums_by(sample.stop, sample.copies * (sample.ending <= CENSORED), len(sample.grid))
    share = ratio(sets.n_event, sets.n_risk, 0.0) * ~np.isin(sets.time, sample.extinctions)
    tied = (leaving[sets.time] >= _FEWEST_TIED) & (sets.n_beyond > 0)
    steps = np.where(tied, np.exp(-hazard_of(sets)), 1 - share)
    survival = np.cumprod(1 - share)
    gap = float(np.abs(np.cumprod(steps) - survival).max())
    return gap if gap > min(_NOTICEABLE, _NOTICEABLE_SHARE * (1 - survival[-1])) else 0.0


def coarse_cause_warnings(sample: Sample) -> Iterator[str]:
    """A cause's likelihood keeps the other causes' tied events at risk throughout their time."""
    if sample.causes == 1:
        return
    curve = overall_curve(sample)
    tied = sample.tied_events[curve.time]
    drops = -np.diff(curve.survival, prepend=1) * (tied >= _FEWEST_TIED)
    if drops.max(initial=0) > _COARSE_FOR_CAUSES:
        yield (
            f"{drops.max():.0%} of the subjects have their event at time "
            f"{sample.grid[curve.time[drops.argmax()]]:g}. With competing causes, so coarse a time "
            "distorts the effects in Cox's likelihood, as it does in R. Use finer times, or "
            "sn.Auto()."
        )


def gap_from_counts(sample: Sample) -> float:
    if not sample.counted or sample.weight.max() == 1:
        return 0.0
    if (strata := sample.strata) is None:
        return _gap_in_one_baseline(sample)
    largest = np.argsort(-np.bincount(strata, sample.weight), kind="stable")[:_CHECKED_STRATA]
    return max(
        _gap_in_one_baseline(sample.take(strata == at)) for at in np.intersect1d(largest, strata)
    )


def _gap_in_one_baseline(sample: Sample) -> float:
    likelihood = PartialLikelihood(sample, sample.event, sample.weight)
    hazard = likelihood.by_time(likelihood.at(np.ones(len(sample))).rises)
    return gap_from_ties(sample, lambda sets: hazard[sets.time])
