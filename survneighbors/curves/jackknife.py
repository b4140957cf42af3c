"""The infinitesimal jackknife by cluster, for a cohort's survival or the incidence of a cause.

A row of weight w and relative risk r changes the hazard of cause k by w (dN_k − Y r h_k) / n_k.
One sweep through time keeps the sums of squares of the clusters' P and Q (see `uncertainty`),
touching a cluster only when one of its rows enters or leaves.
"""

from typing import NamedTuple

import numpy as np

from survneighbors.curves.kaplan_meier import kaplan_meier
from survneighbors.curves.risk_sets import Cohorts, RiskSets, pool_times, risk_sets
from survneighbors.curves.steps import jumps_until
from survneighbors.curves.uncertainty import sensitivities
from survneighbors.runtime.arrays import Floats, Indices, Offsets
from survneighbors.runtime.jit import helper, jit
from survneighbors.runtime.pooling import pool
from survneighbors.table.sample import EVENT

_DIES, _LEAVES, _ENTERS = range(3)
_P, _Q, _HELD = range(3)


class _Moves(NamedTuple):
    """Each row's exit and entry, chained into a list for each time and kind of move."""

    moment: Offsets
    first: Indices
    following: Indices
    cluster: Indices
    held: Floats
    """(rows, kinds of risk): the weight with which a row is at risk."""
    on_event: Floats
    """(rows, 2): what its event adds to P and Q."""


class _Influence(NamedTuple):
    offsets: Offsets
    state: Floats
    """(clusters, 2 + kinds): P and Q as of the time `since`, then the weights at risk."""
    since: Indices
    drift: Floats
    """(times, kinds, 2): what a unit at risk adds to P and Q at each time."""
    drift_before: Floats
    """Its sum over the cohort's earlier times."""
    squares: Floats
    """The sum over the clusters of the outer product of their current state."""


def jackknife_errors(
    cohorts: Cohorts, cluster: Indices, copies: Floats, times: Indices, cause: int | None = None
) -> Floats:
    """The standard errors of S, or of a cause's incidence, as (cohorts, times)."""
    cohorts = cohorts.with_start()
    pools, clusters = pool_times(cohorts), pool(cohorts.offsets, cluster)
    sets = risk_sets(cohorts, pools)
    curves, (jumps, hazards, at_risk) = kaplan_meier(sets), sets.hazards()
    before = np.roll(curves.survival, 1)
    before[curves.first[curves.first < curves.end]] = 1
    incidence = 1 - curves.of_cause(cause or 0).survival
    adjusted = cohorts.relative_risk is not None
    remaining = None if adjusted else (sets.n_beyond + sets.n_censor)[jumps] / at_risk[0]
    p, q = sensitivities(before, incidence, hazards, cause or 0, remaining)
    effects = np.zeros((len(sets.time), len(hazards), 2))
    effects[jumps, :, _P], effects[jumps, :, _Q] = (p / at_risk).T, (q / at_risk).T
    drift = np.zeros_like(effects)
    drift[jumps] = -effects[jumps] * hazards.T[..., None]
    # Without relative risks, a row is at risk of all causes with one and the same weight.
    drift = drift if adjusted else drift.sum(axis=1, keepdims=True)

    # The squares of c independent copies sum to 1/c of the square of their sum.
    weight = (cohorts.weight / np.sqrt(copies))[:, None]
    held = weight if cohorts.relative_risk is None else (weight * cohorts.relative_risk.T).copy()
    own_cause = 0 if cohorts.cause_events is None else cohorts.cause_events.argmax(axis=0)
    moment = 3 * pools.slots.astype(np.int64)
    moment[::2] += np.where(cohorts.ending == EVENT, _DIES, _LEAVES)
    moment[1::2] += _ENTERS
    chains = np.full(3 * len(sets.time), -1, np.int32), np.empty(len(moment), np.int32)
    exits = pools.slots[::2]
    on_event = weight * effects[exits, own_cause]
    if adjusted:
        survivors, events = sets.exposure.transpose(0, 2, 1)
        on_event += np.einsum("rk,rkp->rp", held * (events - survivors)[exits], drift[exits])
        drift *= survivors[..., None]
    moves = _Moves(moment, *chains, clusters.slots, held, on_event)
    size, count = _HELD + drift.shape[1], len(clusters.keys)
    influence = _Influence(
        clusters.offsets,
        np.zeros((count, size)),
        np.zeros(count, np.int32),
        drift,
        np.zeros((len(drift) + 1, *drift.shape[1:])),
        np.zeros((size, size)),
    )
    pp, pq, qq = _sweep(sets, moves, influence, np.empty((len(sets.time), 3)))[jumps].T
    if cause is None or len(hazards) == 1:
        variance = curves.survival**2 * qq
    else:
        variance = np.where(incidence < 1 - 1e-12, pp - 2 * incidence * pq + incidence**2 * qq, 0)
    made, errors = jumps_until(curves, times[None]), np.append(0.0, np.sqrt(variance.clip(0)))
    return errors[np.where(made > 0, curves.first[:, None] + made, 0)]


@jit
def _sweep(sets: RiskSets, moves: _Moves, influence: _Influence, out: Floats) -> Floats:
    for move in range(len(moves.moment)):
        moves.following[move], moves.first[moves.moment[move]] = (
            moves.first[moves.moment[move]],
            move,
        )
    squares = influence.squares
    for cohort in range(len(sets.offsets) - 1):
        _clear(squares)
        peak, first = 0.0, sets.offsets[cohort]
        _clear(influence.drift_before[first])
        for slot in range(first, sets.offsets[cohort + 1]):
            survivors = sets.n_beyond[slot] + sets.n_censor[slot]
            peak = max(peak, survivors + sets.n_event[slot])
            for kind in range(3):
                _move(moves, influence, slot, kind)
                if kind != _DIES:
                    continue
                # What heavy rows left behind in round-off would swamp the light ones that remain.
                if survivors < peak / 16:
                    peak = survivors
                    _recount(influence, cohort, slot)
                _advance(influence, slot)
            out[slot, 0], out[slot, 1], out[slot, 2] = (
                squares[_P, _P],
                squares[_P, _Q],
                squares[_Q, _Q],
            )
    return out


@helper
def _clear(matrix: Floats) -> None:
    for row in range(len(matrix)):
        for column in range(matrix.shape[1]):
            matrix[row, column] = 0.0


@helper
def _catch_up(influence: _Influence, cluster: int, until: int) -> None:
    state, sums, since = influence.state[cluster], influence.drift_before, influence.since[cluster]
    for kind in range(len(state) - _HELD):
        for part in range(2 if state[_HELD + kind] != 0 else 0):
            state[part] += state[_HELD + kind] * (sums[until, kind, part] - sums[since, kind, part])
    influence.since[cluster] = until


@helper
def _count(squares: Floats, state: Floats, sign: float) -> None:
    for row in range(len(state)):
        for column in range(len(state)):
            squares[row, column] += sign * state[row] * state[column]


@helper
def _move(moves: _Moves, influence: _Influence, slot: int, kind: int) -> None:
    """Rows with an event leave before the drift of their time, and take their part of it along."""
    move = moves.first[3 * slot + kind]
    while move >= 0:
        row, move = move >> 1, moves.following[move]
        state = influence.state[moves.cluster[row]]
        _catch_up(influence, moves.cluster[row], slot + (kind != _DIES))
        _count(influence.squares, state, -1.0)
        for part in range(2 if kind == _DIES else 0):
            change = moves.on_event[row, part]
            for risk in range(moves.held.shape[1]):
                change += moves.held[row, risk] * influence.drift[slot, risk, part]
            state[part] += change
        for risk in range(moves.held.shape[1]):
            state[_HELD + risk] += moves.held[row, risk] * (1 if kind == _ENTERS else -1)
        _count(influence.squares, state, 1.0)


@helper
def _recount(influence: _Influence, cohort: int, slot: int) -> None:
    _clear(influence.squares)
    for cluster in range(influence.offsets[cohort], influence.offsets[cohort + 1]):
        _catch_up(influence, cluster, slot)
        _count(influence.squares, influence.state[cluster], 1.0)


@helper
def _advance(influence: _Influence, slot: int) -> None:
    """Every cluster's P and Q drift by a linear map of its state, and so do the squares."""
    squares, drift, sums = influence.squares, influence.drift[slot], influence.drift_before
    for risk in range(len(drift)):
        for part in range(2):
            sums[slot + 1, risk, part] = sums[slot, risk, part] + drift[risk, part]
            for other in range(len(squares)):
                squares[part, other] += drift[risk, part] * squares[_HELD + risk, other]
            for other in range(len(squares)):
                squares[other, part] += drift[risk, part] * squares[other, _HELD + risk]
