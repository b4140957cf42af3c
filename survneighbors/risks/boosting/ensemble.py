"""Boosted trees as cross-fitted relative risks, and as saved arrays."""

from typing import Any, NamedTuple

import numpy as np

from survneighbors.regression.cross_fitting import CrossFitted, Folds
from survneighbors.risks.boosting.bins import Bins
from survneighbors.risks.boosting.trees import BoostedTrees, Codes, add_values
from survneighbors.runtime.arrays import Floats, Offsets, offsets_of
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.state import State, stored

_ROWS_A_STEP = 256


class Ensemble(NamedTuple):
    """All trees of all causes and folds, end to end."""

    trees: BoostedTrees
    roots: Offsets
    depths: Offsets
    parts: Offsets
    """The first tree of each cause and fold."""
    intercepts: Floats
    """(causes, folds)"""

    @classmethod
    def joining(
        cls, parts: list[list[tuple[BoostedTrees, int]]], intercepts: Floats, words: int
    ) -> "Ensemble":
        """From each part's trees and their depths."""
        grown = [each for part in parts for each in part]
        sizes = np.array([len(tree.value) for tree, _ in grown], np.int64)
        roots = offsets_of(sizes)[:-1]
        fields = zip(blank_trees(0, words), *(tree for tree, _ in grown), strict=True)
        trees = BoostedTrees._make(map(np.concatenate, fields))
        trees.child[:] += np.repeat(roots, sizes).astype(np.int32)
        depths = np.array([depth for _, depth in grown], np.int64)
        return cls(trees, roots, depths, offsets_of(np.array(list(map(len, parts)))), intercepts)

    def add_part(self, part: int, codes: Codes, out: Floats) -> None:
        trees = slice(self.parts[part], self.parts[part + 1])
        add_trees(self.trees, self.roots[trees], self.depths[trees], codes, out)


def add_trees(
    trees: BoostedTrees, roots: Offsets, depths: Offsets, codes: Codes, out: Floats
) -> None:
    add_values(trees, roots, depths, codes, np.empty(_ROWS_A_STEP, np.int32), out)


def blank_trees(nodes: int, words: int) -> BoostedTrees:
    feature, child = np.empty((2, nodes), np.int32)
    return BoostedTrees(feature, child, np.empty((nodes, words), np.int64), np.empty(nodes))


def bin_words(bins: Bins) -> int:
    return -(-int(np.diff(bins.offsets).max()) // 64)


class BoostedRisks(CrossFitted):
    """With a `start`, each fold's trees add to that fold's log risks."""

    def __init__(
        self, folds: Folds, bins: Bins, ensemble: Ensemble, start: CrossFitted | None
    ) -> None:
        super().__init__(folds)
        self.bins, self.ensemble, self._start = bins, ensemble, start

    @classmethod
    def restore(
        cls, folds: Folds, state: State, start: CrossFitted | None = None
    ) -> "BoostedRisks":
        """Compiled loops check no bounds, so every position is checked here."""
        bins = Bins.restore(folds.outline.features, state)
        shape = folds.outline.causes, folds.count
        nodes, count = (len(state[name]) for name in ("value", "roots"))
        layout = {
            "feature": (np.int32, (nodes,)),
            "child": (np.int32, (nodes,)),
            "right": (np.int64, (nodes, bin_words(bins))),
            "value": (np.float64, (nodes,)),
            "roots": (np.int64, (count,)),
            "depths": (np.int64, (count,)),
            "parts": (np.int64, (shape[0] * shape[1] + 1,)),
            "intercepts": (np.float64, shape),
        }
        arrays = [stored(state, name, *kind) for name, kind in layout.items()]
        ensemble = Ensemble(trees := BoostedTrees(*arrays[:4]), *arrays[4:])
        positions = (
            (trees.feature, len(bins.is_category)),
            (trees.child, nodes),
            (trees.child.astype(np.int64) + trees.right.any(axis=1), nodes),
            (ensemble.roots, nodes),
            (ensemble.depths, nodes + 1),
            (ensemble.parts, count + 1),
        )
        if any(((array < 0) | (array >= end)).any() for array, end in positions):
            raise ValueError("a boosted tree points outside its arrays")
        return cls(folds, bins, ensemble, start)

    @property
    def rounds(self) -> int:
        """Those of the cause that took most."""
        return int(np.diff(self.ensemble.parts).max())

    def by_fold(self, values: Floats) -> Floats:
        codes, intercepts = self.bins.codes(values), self.ensemble.intercepts
        sums = np.repeat(intercepts.reshape(-1, 1), len(values), axis=1)
        for part, out in enumerate(sums):
            self.ensemble.add_part(part, codes, out)
        log_risk = sums.reshape(*intercepts.shape, len(values)).transpose(0, 2, 1).copy()
        return log_risk if self._start is None else log_risk + self._start.by_fold(values)

    def disagreement(self, values: Floats) -> Floats:
        return (
            super().disagreement(values)
            if self._start is None
            else self._start.disagreement(values)
        )

    @lazy
    def held_out(self) -> Floats:
        folds, intercepts = self.folds, self.ensemble.intercepts
        log_risk = np.empty((len(intercepts), len(folds.sample)))
        for fold in range(folds.count):
            rows = np.flatnonzero(folds.of_row == fold)
            codes = self.bins.codes(folds.sample.values[rows])
            for cause, intercept in enumerate(intercepts[:, fold]):
                self.ensemble.add_part(
                    cause * folds.count + fold, codes, sums := np.full(len(rows), intercept)
                )
                log_risk[cause, rows] = sums
        return log_risk if self._start is None else log_risk + self._start.held_out

    def state(self) -> State:
        trees, *others = self.ensemble
        names = (*BoostedTrees._fields, *Ensemble._fields[1:])
        arrays: list[Any] = [*trees, *others]
        return dict(zip(names, arrays, strict=True)) | self.bins.state()
