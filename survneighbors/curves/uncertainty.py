"""Standard errors of weighted Kaplan-Meier curves, and log-log intervals."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from survneighbors.curves.kaplan_meier import kaplan_meier
from survneighbors.curves.risk_sets import Cohorts, RiskSets, pool_times, risk_sets
from survneighbors.curves.steps import values_at
from survneighbors.errors import fraction
from survneighbors.runtime.arrays import Floats, Indices, Offsets, offsets_of
from survneighbors.runtime.jit import helper, jit
from survneighbors.runtime.pooling import pool
from survneighbors.table.sample import EVENT

_DIES, _LEAVES, _ENTERS = range(3)


class _Moves(NamedTuple):
    """Rows dying, leaving and entering; `offsets` has those three segments for each time."""

    offsets: Offsets
    cluster: Indices
    weight: Floats


class _Influence(NamedTuple):
    """Each cluster's influence on −log S is `settled - at_risk * (greenwood - since)`."""

    offsets: Offsets
    settled: Floats
    at_risk: Floats
    since: Floats


def jackknife_errors(cohorts: Cohorts, cluster: Indices, copies: Floats, times: Indices) -> Floats:
    """The infinitesimal jackknife by cluster, as (cohorts, times).

    se(t) = S(t) √Σ U², where a cluster's U(t) sums over its rows
    w (δ 1{Y ≤ t} / (n − d)(Y) − Σ d(s) / (n(s) (n − d)(s))), for the s ≤ t at which it is at risk.
    """
    cohorts = cohorts.with_start()
    pools, clusters = pool_times(cohorts), pool(cohorts.offsets, cluster)
    sets = risk_sets(cohorts, pools)
    exits = np.where(cohorts.ending == EVENT, _DIES, _LEAVES)
    kinds = np.column_stack([exits, np.full_like(exits, _ENTERS)]).reshape(-1)
    moments = 3 * pools.slots.astype(np.int64) + kinds
    rows = np.argsort(moments, kind="stable") // 2
    moves = _Moves(
        offsets_of(np.bincount(moments, minlength=3 * len(sets.time))),
        clusters.slots[rows],
        # The squares of c independent copies sum to 1/c of the square of their sum.
        (cohorts.weight / np.sqrt(copies))[rows],
    )
    influence = _Influence(clusters.offsets, *np.zeros((3, len(clusters.keys))))
    variance = _log_variance(sets, moves, influence, np.empty(len(sets.time)))
    curves = kaplan_meier(sets)
    errors = curves.survival * np.sqrt(np.maximum(variance[sets.n_event > 0], 0))
    # Like the hazard, the error is 0 before the first jump.
    return values_at(curves._replace(hazard=errors), times[None])[1]


@jit
def _log_variance(sets: RiskSets, moves: _Moves, influence: _Influence, out: Floats) -> Floats:
    """Σ U² at each time, in one sweep, from the running sums Σ U², Σ U w and Σ w²."""
    for cohort in range(len(sets.offsets) - 1):
        sums, greenwood, peak = (0.0, 0.0, 0.0), 0.0, 0.0
        for slot in range(sets.offsets[cohort], sets.offsets[cohort + 1]):
            survivors = sets.n_beyond[slot] + sets.n_censor[slot]
            at_risk = survivors + sets.n_event[slot]
            peak = at_risk if at_risk > peak else peak
            sums = _move(moves, 3 * slot + _DIES, influence, greenwood, at_risk, sums)
            if sets.n_event[slot] > 0 and survivors > 0:
                # What heavy rows left behind in round-off would swamp the light ones that remain.
                if survivors < peak / 16:
                    sums, peak = _recount(influence, cohort, greenwood), survivors
                step = sets.n_event[slot] / (at_risk * survivors)
                squares, cross, weights = sums
                squares += step * (step * weights - 2 * cross)
                sums, greenwood = (squares, cross - step * weights, weights), greenwood + step
            sums = _move(moves, 3 * slot + _LEAVES, influence, greenwood, at_risk, sums)
            sums = _move(moves, 3 * slot + _ENTERS, influence, greenwood, at_risk, sums)
            out[slot] = sums[0]
    return out


_Sums = tuple[float, float, float]


@helper
def _move(
    moves: _Moves, moment: int, influence: _Influence, greenwood: float, at_risk: float, sums: _Sums
) -> _Sums:
    squares, cross, weights = sums
    for move in range(moves.offsets[moment], moves.offsets[moment + 1]):
        cluster, weight = moves.cluster[move], moves.weight[move]
        held = influence.at_risk[cluster]
        before = influence.settled[cluster] - held * (greenwood - influence.since[cluster])
        after = before + weight / at_risk if moment % 3 == _DIES else before
        holds = held + weight if moment % 3 == _ENTERS else held - weight
        squares += after * after - before * before
        cross += after * holds - before * held
        weights += holds * holds - held * held
        influence.settled[cluster], influence.at_risk[cluster] = after, holds
        influence.since[cluster] = greenwood
    return squares, cross, weights


@helper
def _recount(influence: _Influence, cohort: int, greenwood: float) -> _Sums:
    squares, cross, weights = 0.0, 0.0, 0.0
    for cluster in range(influence.offsets[cohort], influence.offsets[cohort + 1]):
        held = influence.at_risk[cluster]
        now = influence.settled[cluster] - held * (greenwood - influence.since[cluster])
        squares += now * now
        cross += now * held
        weights += held * held
    return squares, cross, weights


def normal_margin(level: float) -> float:
    """The standard errors on each side of a two-sided interval."""
    return NormalDist().inv_cdf((1 + fraction("level", level)) / 2)


def log_log_interval(survival: Floats, std_error: Floats, level: float) -> tuple[Floats, Floats]:
    """S^exp(±z se / (S |log S|)). Where S is 0 or 1, both ends are S."""
    with np.errstate(all="ignore"):
        stretch = np.exp(normal_margin(level) * std_error / (survival * -np.log(survival)))
        low, high = survival**stretch, survival ** (1 / stretch)
    inside = (survival > 0) & (survival < 1)
    return np.where(inside, low, survival), np.where(inside, high, survival)
