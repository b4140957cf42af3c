"""`metric="learned"`: each feature counts as much as it moves the default's log relative risk."""

from typing import cast

import numpy as np

from survneighbors.neighborhoods.learned import LearnedDistance, LearnedSearch, risk_variances
from survneighbors.neighborhoods.metrics import FeatureWeights, Metric
from survneighbors.neighborhoods.search import Search
from survneighbors.neighborhoods.space import spreads
from survneighbors.regression.cross_fitting import CrossFitted, Folds
from survneighbors.risks.stack import (
    Stacked,
    folds_for,
    in_periods,
    restore_folds,
    restore_stacked_risks,
    stack_risks,
)
from survneighbors.runtime.arrays import Floats, Offsets, in_proportion, ratio
from survneighbors.runtime.parallel import Workers
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.runtime.state import State, part_of, stored
from survneighbors.table.counts import Separation, separated, separation_state
from survneighbors.table.features import source_columns
from survneighbors.table.ranks import Ranks
from survneighbors.table.sample import Sample

_RISK_EMPHASIS = 0.6
"""Times the fourth root of the events, and over that of a feature which moves the risk as far.
Real tables of a hundred events did best with 1 to 3, and simulations of 7,000 with 6 or more."""
_EVEN_VARIANCE = 10.0
"""Over the events, this much variance of the log risk is shared evenly among the features. It is
what ten features of noise would get, so the weights are equal where nothing has been learned."""
_NEGLIGIBLE_SHARE = 0.01
"""The least features, which together have this share of the squared weights, are left out."""
_FEWEST_EVENTS_FOR_PERIODS = 100
_PROBES, _MOST_SHUFFLED = 512, 128


class LearnedMetric(Metric):
    is_learned = True

    def search(self, sample: Sample, scale: bool, seed: int, workers: Workers) -> Search:
        return LearnedSearch(sample, learn_distance(sample, seed, workers), seed)

    def restore(
        self, sample: Sample, scale: bool, seed: int, workers: Workers, state: State
    ) -> Search:
        distance = _restore_distance(sample, seed, part_of("distance", state))
        return LearnedSearch(sample, distance, seed)

    def feature_weights(self, search: Search, sample: Sample, scale: bool) -> FeatureWeights:
        return cast(LearnedSearch, search).distance.weights()


def learn_distance(sample: Sample, seed: int, workers: Workers) -> LearnedDistance:
    """Once for a sample and a seed, since a grid of h needs it before the final fit does."""
    if (key := (LearnedDistance, seed)) not in sample.learned:
        subjects = separated(sample)
        folds = folds_for(subjects, seed)
        last = _last_folds(folds, seed, subjects.event.sum() >= _FEWEST_EVENTS_FOR_PERIODS)
        stacked = stack_risks(folds, Ranks.learn(subjects), seed, workers, last)[0]
        folds.release()
        last.release()
        sample.learned[key] = _distance(stacked, _emphasis(stacked.risks, seed, workers))
    return sample.learned[key]


def _restore_distance(sample: Sample, seed: int, state: State) -> LearnedDistance:
    subjects, features = separated(sample, Separation.restore(state)), len(sample.features)
    folds = restore_folds(subjects, seed, state)
    last = _last_folds(folds, seed, state["emphasis"].shape[-1] > features + sample.causes)
    shape = (1 + folds.count, features + last.sample.causes)
    if ((emphasis := stored(state, "emphasis", np.float64, shape)) < 0).any():
        raise ValueError("a feature's weight is negative")
    stacked = restore_stacked_risks(folds, Ranks.restore(subjects, state), state, last)
    return _distance(stacked, emphasis)


def _last_folds(folds: Folds, seed: int, by_period: bool) -> Folds:
    """Those of the boosting that ends the stack."""
    return Folds(in_periods(folds.sample), seed, folds.count) if by_period else folds


def _distance(stacked: Stacked, emphasis: Floats) -> LearnedDistance:
    state = stacked.state() | separation_state(stacked.risks.folds.sample)
    return LearnedDistance(stacked.risks, emphasis, state | {"emphasis": emphasis})


def _emphasis(risks: CrossFitted, seed: int, workers: Workers) -> Floats:
    """As `LearnedDistance.emphasis`. A kind of event counts by its share of the events."""
    sample = risks.folds.sample
    events = sample.cause_events @ risks.folds.weight
    shares = ratio(events, events.sum(keepdims=True), 0.0)
    order = shuffled(seed, Purpose.DISTANCE, len(sample))
    probes = sample.values[order[in_proportion(sample.weight[order], _PROBES, 0.5)]]
    source, varies = source_columns(sample.features), spreads(sample) > 0
    columns = np.bincount(source, varies) > 0

    moved = _mean_squared_moves(risks, probes, source, seed, risks.folds.workers(workers))
    squares = np.einsum("c,jcf->fj", shares, moved)
    squares += columns * _EVEN_VARIANCE / (max(events.sum(), 1) * max(columns.sum(), 1))
    squares = np.array([_without_negligible(each) for each in squares])

    of_risks = _RISK_EMPHASIS**2 * np.sqrt(events.sum()) * shares
    total = squares.sum(axis=1, keepdims=True) + of_risks @ risk_variances(risks)
    whole = np.hstack([squares[:, source] * varies, np.tile(of_risks, (len(squares), 1))])
    # As under the plain distance, so that an h means about the same in every fold and fit.
    return np.sqrt(ratio(whole * len(columns), total, 0.0))


def _mean_squared_moves(
    risks: CrossFitted, probes: Floats, source: Offsets, seed: int, workers: Workers
) -> Floats:
    """Half the mean squared change in the log risks when a column is shuffled, which for a linear
    effect is the square of its standardized coefficient. As (columns, kinds, 1 + folds).
    """
    before = risks.by_fold(probes)
    donors = probes[shuffled(seed, Purpose.DISTANCE, len(probes), 1)]

    def moves(column: int) -> Floats:
        change = risks.by_fold(np.where(source == column, donors, probes)) - before
        change = np.concatenate([change.mean(axis=2, keepdims=True), change], axis=2)
        return (change**2).mean(axis=1) / 2

    tried = _likeliest_columns(risks, source)
    moved = np.zeros((source.max() + 1, len(before), 1 + risks.folds.count))
    moved[tried] = list(workers.threaded(moves, tried, ""))
    return moved


def _likeliest_columns(risks: CrossFitted, source: Offsets) -> list[int]:
    """Of very many columns, those that go most with the log risks, in a line or in a bend."""
    if source.max() < _MOST_SHUFFLED:
        return list(range(source.max() + 1))
    sample = risks.folds.sample
    rows = slice(None, None, len(sample) // 10_000 + 1)
    x, log_risk = sample.values[rows], risks.held_out[:, rows]
    x = ratio(x - x.mean(axis=0), x.std(axis=0), 0.0)
    log_risk = log_risk - log_risk.mean(axis=1, keepdims=True)
    strength = ((log_risk @ x) ** 2 + (log_risk @ x**2) ** 2 / 2).sum(axis=0)
    # The codes of a category's levels have no order.
    strength[[len(feature.levels) > 2 for feature in sample.features]] = np.inf
    return np.argsort(-np.bincount(source, strength), kind="stable")[:_MOST_SHUFFLED].tolist()


def _without_negligible(squares: Floats) -> Floats:
    rising = np.sort(squares)
    least = rising[np.searchsorted(np.cumsum(rising), _NEGLIGIBLE_SHARE * rising.sum())]
    return squares * (squares >= least)
