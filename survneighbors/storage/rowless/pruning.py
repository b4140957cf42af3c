"""Trees whose leaves hold enough subjects, and whose thresholds lie between groups of them."""

from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Floats, Offsets
from survneighbors.runtime.state import State, stored
from survneighbors.storage.rowless.source import Source
from survneighbors.table.sample import Outline
from survneighbors.trees.ensemble import Trees
from survneighbors.trees.nodes import LEAF, Nodes
from survneighbors.trees.saving import nodes_from_state


class BareTrees(NamedTuple):
    nodes: Nodes
    roots: Offsets

    @classmethod
    def restore(
        cls, outline: Outline, state: State, dtype: type, width: int
    ) -> tuple[Trees, Floats]:
        """With a row of values for each node, which is 0 unless it is a leaf."""
        trees = cls(*nodes_from_state(state, outline.features))
        leaves = trees.nodes.feature == LEAF
        values = np.zeros((len(leaves), width))
        values[leaves] = stored(state, "values", dtype, (int(leaves.sum()), width))
        return trees.for_descent(), values

    def state(self, values: np.ndarray) -> State:
        """Only the leaves' values are kept. A parent's, less a child's, would be the other's."""
        leaves = self.nodes.feature == LEAF
        return self.nodes._asdict() | {"roots": self.roots, "values": values[leaves]}

    def for_descent(self) -> Trees:
        none = np.empty((len(self.roots) - 1, 0), np.uint8)
        return Trees(*self, none, none.astype(np.uint32), 0, np.empty((0, 2), np.int32))

    def levels(self) -> list[Offsets]:
        """The nodes that a row can reach, by depth."""
        found = [self.roots[:-1]]
        while len(left := self.nodes.child[found[-1][self.nodes.feature[found[-1]] != LEAF]]):
            found.append(np.concatenate([left, left + 1]).astype(np.int64))
        return found

    def subjects(self, of_leaves: Floats) -> Floats:
        """For every node."""
        sizes = of_leaves.copy()
        for level in self.levels()[::-1]:
            splits = level[self.nodes.feature[level] != LEAF]
            sizes[splits] = sizes[self.nodes.child[splits]] + sizes[self.nodes.child[splits] + 1]
        return sizes

    def snapped(self, source: Source) -> "BareTrees":
        thresholds, feature = self.nodes.threshold.copy(), self.nodes.feature
        for position in np.unique(feature[(feature != LEAF) & ~np.isnan(thresholds)]).tolist():
            own = feature == position
            thresholds[own] = source.scale(position).snapped(thresholds[own])
        return self._replace(nodes=self.nodes._replace(threshold=thresholds))

    def pruned(self, large: np.ndarray) -> tuple["BareTrees", Offsets]:
        """With only the `large` nodes; and the node that each new one was.

        A split with one small side gives way to the other side, which so keeps its own splits.
        """
        feature, child, former = self.nodes.feature.copy(), self.nodes.child, np.arange(len(large))
        for level in self.levels()[::-1]:
            splits = level[feature[level] != LEAF]
            left, right = large[child[splits]], large[child[splits] + 1]
            feature[splits[~left & ~right]] = LEAF
            former[splits[left != right]] = former[(child[splits] + right)[left != right]]
        moved = Nodes._make(field[former] for field in self.nodes._replace(feature=feature))
        kept = np.sort(np.concatenate(self._replace(nodes=moved).levels()))
        feature, threshold, child, left_levels = Nodes._make(field[kept] for field in moved)
        splits = feature != LEAF
        nodes = Nodes(
            feature,
            np.where(splits, threshold, 0.0),
            np.where(splits, np.searchsorted(kept, child), 0).astype(np.int32),
            left_levels * (splits & np.isnan(threshold))[:, None],
        )
        return BareTrees(nodes, np.searchsorted(kept, self.roots)), former[kept]
