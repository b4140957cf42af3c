"""What a model makes of each feature: Shapley values, and partial dependence."""

from collections.abc import Callable, Iterator
from math import factorial
from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Flags, Floats, Offsets
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.table.features import source_columns
from survneighbors.table.sample import Sample

Predict = Callable[[Floats], Floats]

_MOST_FOR_ALL_SUBSETS, _ROWS_FOR_ALL_SUBSETS = 4, 1000
_PREDICTIONS_A_ROW, _FEWEST_PATHS = 4500, 32
_MOST_CELLS = 2**22
_GRID_POINTS, _MOST_AVERAGED = 20, 2000


def some_rows(count: int, most: int, seed: int) -> Offsets:
    return np.sort(shuffled(seed, Purpose.EXPLAINING, count)[:most])


class Background(NamedTuple):
    """The training rows that a subject is set against."""

    values: Floats
    shares: Floats
    source: Offsets
    """A number and the flag of its blanks are switched together."""
    turns: Offsets
    """For each row, when each feature is switched."""

    @classmethod
    def of(cls, training: Sample, seed: int) -> "Background":
        source = source_columns(training.features)
        features = int(source.max()) + 1
        if features <= _MOST_FOR_ALL_SUBSETS:
            rows = some_rows(len(training), _ROWS_FOR_ALL_SUBSETS, seed)
        else:
            paths = max(_PREDICTIONS_A_ROW // features, _FEWEST_PATHS)
            rows = np.tile(rows := some_rows(len(training), paths, seed), paths // len(rows))
        turns = [
            shuffled(seed, Purpose.EXPLAINING, features, 1 + path) for path in range(len(rows))
        ]
        weight = training.weight[rows]
        return cls(training.values[rows], weight / weight.sum(), source, np.array(turns))


class Shapley:
    """A set of features is worth the mean prediction with the others taken from training rows.

    With a few features every set is tried. Otherwise the features are switched from a training
    row's values to the subject's one by one, in random orders. The steps of each such path add up
    to the whole difference, so the contributions sum exactly all the same.
    """

    def __init__(self, predict: Predict, background: Background) -> None:
        self._predict = predict
        self._background, self._shares, self._source, self._turns = background
        self._features = self._turns.shape[1]
        self._exhaustive = self._features <= _MOST_FOR_ALL_SUBSETS
        self._start = predict(self._background)
        self.baseline = float((self._shares * self._start).sum())

    def contributions(self, row: Floats, prediction: float) -> Floats:
        return (
            self._over_subsets(row, prediction)
            if self._exhaustive
            else self._over_paths(row, prediction)
        )

    def _over_subsets(self, row: Floats, prediction: float) -> Floats:
        count = self._features
        subsets = np.arange(2**count)[:, None] >> np.arange(count) & 1 == 1
        mixed = np.where(subsets[1:-1, None, self._source], row, self._background).reshape(
            -1, len(row)
        )
        means = (self._predict(mixed).reshape(-1, len(self._shares)) * self._shares).sum(axis=1)
        worth, sizes = np.concatenate([[self.baseline], means, [prediction]]), subsets.sum(axis=1)
        weights = np.array([factorial(size) * factorial(count - size - 1) for size in range(count)])
        gains = (
            (weights[sizes[without]] * (worth[without + 2**feature] - worth[without])).sum()
            for feature in range(count)
            for without in [np.flatnonzero(~subsets[:, feature])]
        )
        return np.array(list(gains)) / factorial(count)

    def _over_paths(self, row: Floats, prediction: float) -> Floats:
        along = np.concatenate([self._predict(mixed) for mixed in self._mixed_rows(row)])
        ends = np.full(len(self._start), prediction)
        steps = np.diff(np.column_stack([self._start, along.reshape(len(ends), -1), ends]))
        return (np.take_along_axis(steps, self._turns, 1) * self._shares[:, None]).sum(axis=0)

    def _mixed_rows(self, row: Floats) -> Iterator[Floats]:
        inner = self._features - 1
        total, size = len(self._turns) * inner, _MOST_CELLS // len(row) + 1
        for first in range(0, total, size):
            path, step = np.divmod(np.arange(first, min(first + size, total)), inner)
            switched: Flags = self._turns[path] <= step[:, None]
            yield np.where(switched[:, self._source], row, self._background[path])


def averaged_rows(count: int, seed: int) -> Offsets:
    return some_rows(count, _MOST_AVERAGED, seed)


def partial_dependence(
    predict: Predict, values: Floats, weight: Floats, positions: Offsets, grid: Floats
) -> Floats:
    """The rows' mean prediction, with the features at `positions` set to each row of the grid."""
    changed, means = values.copy(), []
    for value in grid:
        changed[:, positions] = value
        means.append(np.average(predict(changed), weights=weight))
    return np.array(means)


def value_grid(values: Floats) -> Floats:
    """All distinct values if they are few, and else those at even quantiles from 2.5 to 97.5%."""
    distinct = np.unique(values)
    if len(distinct) <= _GRID_POINTS:
        return distinct
    return np.unique(
        np.quantile(values, (np.arange(_GRID_POINTS) + 0.5) / _GRID_POINTS, method="nearest")
    )
