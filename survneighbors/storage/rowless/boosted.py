"""Boosted trees without the bins of the training rows."""

import numpy as np

from survneighbors.regression.cross_fitting import CrossFitted, Folds
from survneighbors.risks.boosting.ensemble import BoostedRisks
from survneighbors.risks.stack import BOOSTING
from survneighbors.runtime.arrays import Floats, sums_by
from survneighbors.runtime.state import State, stored, stored_offsets
from survneighbors.storage.rowless.pruning import BareTrees
from survneighbors.storage.rowless.source import Source
from survneighbors.trees.ensemble import level_words
from survneighbors.trees.nodes import LEAF, Nodes

_MOST_COUNTED, _CELLS_A_STEP = 200_000, 2**22
"""Counting only some rows errs on the safe side."""


def boosted_state(source: Source, risks: BoostedRisks, min_leaf: int) -> State:
    trees, ensemble = as_thresholds(risks), risks.ensemble
    # A tree drew only a share of its fold's rows, but a leaf has that share of min_leaf for sure.
    assured = min_leaf * BOOSTING.row_share
    needed = source.heads.enough / (1 if assured >= source.fewest else BOOSTING.row_share)
    trees, former = trees.pruned(
        large := trees.subjects(_leaf_subjects(source, risks, trees)) >= needed
    )
    values = np.where(large, ensemble.trees.value, 0.0)[former]
    state = trees.snapped(source).state(values[:, None].astype(np.float32))
    return state | {"parts": ensemble.parts, "intercepts": ensemble.intercepts}


def as_thresholds(risks: BoostedRisks) -> BareTrees:
    (feature, child, right, _), bins = risks.ensemble.trees, risks.bins
    splits = child != np.arange(len(child))
    levels = [len(f.levels) for f in risks.folds.outline.features]
    bits = np.unpackbits(right.astype("<i8").view(np.uint8), axis=1, bitorder="little")
    last_left = bins.offsets[feature] + bits.argmax(axis=1) - 1
    nodes = Nodes(
        np.where(splits, feature, np.int32(LEAF)),
        np.where(bins.is_category[feature], np.nan, bins.upper[last_left]),
        child,
        ~np.pad(right, ((0, 0), (0, level_words(max(levels)))))[:, : level_words(max(levels))],
    )
    return BareTrees(nodes, np.append(risks.ensemble.roots, len(child)))


def _leaf_subjects(source: Source, risks: BoostedRisks, trees: BareTrees) -> Floats:
    folds, parts, sizes = risks.folds, risks.ensemble.parts, np.zeros(len(trees.nodes.feature))
    for part in range(len(parts) - 1):
        rows = np.flatnonzero(folds.outside(part % folds.count))
        rows = rows[:: len(rows) // _MOST_COUNTED + 1]
        own = trees.for_descent().part(*parts[part : part + 2])
        for some in np.array_split(rows, 1 + len(rows) * len(own.inbag) // _CELLS_A_STEP):
            shares = np.repeat(source.heads.shares[some], len(own.inbag))
            sizes += sums_by(own.leaves(folds.sample.values[some]).ravel(), shares, len(sizes))
    return sizes


class StoredBoosting(CrossFitted):
    def __init__(self, folds: Folds, state: State, start: CrossFitted | None = None) -> None:
        super().__init__(folds)
        self._trees, values = BareTrees.restore(folds.outline, state, np.float32, 1)
        self._values, self._start, self._state = values[:, 0], start, state
        self._intercepts = stored(
            state, "intercepts", np.float64, (folds.outline.causes, folds.count)
        )
        self._parts = stored_offsets(state, "parts", self._intercepts.size, len(self._trees.inbag))

    def by_fold(self, values: Floats) -> Floats:
        sums = np.repeat(self._intercepts.reshape(-1, 1), len(values), axis=1)
        for part, out in enumerate(sums):
            own = self._trees.part(*self._parts[part : part + 2])
            step = _CELLS_A_STEP // (16 * len(own.inbag) + 1) + 1
            for first in range(0, len(values), step):
                leaves = own.leaves(values[first : first + step])
                out[first : first + step] += self._values[leaves].sum(axis=1)
        log_risk = sums.reshape(*self._intercepts.shape, len(values)).transpose(0, 2, 1).copy()
        return log_risk if self._start is None else log_risk + self._start.by_fold(values)

    def state(self) -> State:
        return self._state
