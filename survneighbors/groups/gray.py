"""Gray's (1988) test that groups have one cumulative incidence of a cause.

It is a log-rank test in which those who had a competing event stay at risk, for as long as they
would have been followed. The variance allows for the estimate of that risk set.
"""

import numpy as np

from survneighbors.groups.log_rank import GroupRiskSets
from survneighbors.regression.chi_square import ChiSquare
from survneighbors.runtime.arrays import Floats, Indices, ratio
from survneighbors.table.sample import Sample


def gray_test(rows: Sample, cause: int, group: Indices, strata: Indices | None) -> ChiSquare:
    """The rows must be counted, and have no entry times."""
    sets, own = GroupRiskSets(rows, rows.event, group, strata), rows.cause_events[cause]
    counts = np.array([sets.at_risk, sets.events(own), sets.events(rows.event & ~own)])
    by_stratum = np.split(counts, np.flatnonzero(np.diff(sets.stratum)) + 1, axis=2)
    scores, variances = zip(*(_score_and_variance(*each) for each in by_stratum), strict=True)
    return ChiSquare.of(np.sum(scores, axis=0), np.sum(variances, axis=0), 1e-12)


def _score_and_variance(at_risk: Floats, own: Floats, other: Floats) -> tuple[Floats, Floats]:
    """For one stratum, from counts as (groups, times)."""
    survival = np.cumprod(1 - ratio(own + other, at_risk, 0.0), axis=1)
    before = np.hstack([np.ones((len(survival), 1)), survival])[:, :-1]
    # Those who would still be followed if nobody had had an event.
    followed, events = ratio(at_risk, before, 0.0), own.sum(axis=0)
    rises, everyone = ratio(own, followed, 0.0), followed.sum(axis=0)
    extended = followed * (1 - np.cumsum(rises, axis=1) + rises)
    score = own.sum(axis=1) - ratio(extended, extended.sum(axis=0), 0.0) @ events

    pooled_rises = events / everyone
    spared = 1 - np.cumsum(pooled_rises)
    hazard = _quotient(pooled_rises, spared + pooled_rises)
    variance = np.zeros((len(score), len(score)))
    for at, size in enumerate(followed):
        # How every group's score moves with this group's incidence, now and through later times.
        now = followed * ((np.arange(len(score)) == at)[:, None] - size / everyone)
        later = (now * hazard).sum(axis=1, keepdims=True) - np.cumsum(now * hazard, axis=1)
        carried = ratio(spared, survival[at], 0.0)
        noises = (
            _for_ties(events, everyone * before[at]) * ratio(pooled_rises, size, 0.0),
            _for_ties(other[at], at_risk[at]) * ratio(other[at], size**2, 0.0),
        )
        for sway, noise in zip((now + (1 - carried) * later, carried * later), noises, strict=True):
            variance += (sway * noise) @ sway.T
    return score, variance


def _for_ties(events: Floats, at_risk: Floats) -> Floats:
    return 1 - _quotient(np.maximum(events - 1, 0), at_risk - 1)


def _quotient(numerator: Floats, denominator: Floats) -> Floats:
    """These denominators are estimates, and can be negative in a thin stratum."""
    return ratio(numerator * np.sign(denominator), np.abs(denominator), 0.0)
