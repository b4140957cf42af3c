"""A forest fitted by randomForestSRC, as a kernel for survneighbors' estimator."""

from typing import Any

import numpy as np
import polars as pl

import survneighbors as sn
from r_compat.session import call

_BITS_A_WORD = 32


def forest_kernel(forest: Any) -> sn.Kernel:
    """A method that weights a row by the share of the trees in which it meets the subject.

    Fit it with the forest's features, under the same names. The trees are copied, so the model
    needs R no longer. To load it once saved, pass `metric=forest_kernel(forest).metric`.

    Args:
        forest: The R object that `randomForestSRC::rfsrc` returned.
    """
    if not call("is_grown_forest", forest)[0]:
        raise sn.InputError(
            "forest_kernel takes the result of rfsrc(..., forest = TRUE). Pass that."
        )
    # At h = 1 the triangle kernel turns the distance 1 − proximity back into the proximity.
    return sn.Kernel(h=1.0, kernel="triangle", metric=_ForestDistance(forest), scale=False)


class _ForestDistance:
    """The share of trees in which two rows do not meet."""

    def __init__(self, forest: Any) -> None:
        names, feature, cut, words, bits, *levels = call("forest_nodes", forest)
        self._levels = {name: list(each) for name, each in zip(names, levels, strict=True)}
        self._feature, self._cut = np.array(feature, np.int64) - 1, np.array(cut)
        self._words, self._bits = np.array(words, np.int64), np.array(bits).astype(np.int64)
        self._first_word = np.cumsum(self._words) - self._words
        self._roots, self._right = _links(self._feature)
        self._known: tuple[pl.DataFrame, np.ndarray] | None = None

    def __repr__(self) -> str:
        return f"<proximity in {len(self._roots)} trees of randomForestSRC>"

    def __call__(self, queries: pl.DataFrame, training: pl.DataFrame) -> np.ndarray:
        known = self._known
        if known is None or known[0] is not training:
            known = self._known = training, self._leaves(training)
        apart = np.zeros((len(queries), len(training)))
        for ours, theirs in zip(self._leaves(queries).T, known[1].T, strict=True):
            apart += ours[:, None] != theirs
        return apart / len(self._roots)

    def _leaves(self, table: pl.DataFrame) -> np.ndarray:
        values = np.column_stack([self._values(table, name) for name in self._levels])
        nodes = np.tile(self._roots, (len(table), 1))
        while (inner := self._feature[nodes] >= 0).any():
            at = nodes[inner]
            value = values[np.nonzero(inner)[0], self._feature[at]]
            left, by_level = value <= self._cut[at], self._words[at] > 0
            word, bit = np.divmod(value[by_level].astype(np.int64) - 1, _BITS_A_WORD)
            left[by_level] = (self._bits[self._first_word[at[by_level]] + word] >> bit) & 1
            nodes[inner] = np.where(left, at + 1, self._right[at])
        return nodes

    def _values(self, table: pl.DataFrame, name: str) -> np.ndarray:
        if name not in table.schema:
            raise sn.InputError(f"The forest needs the feature {name!r}. Add it to features=.")
        series, levels = table.get_column(name), self._levels[name]
        if not levels and series.dtype.is_numeric():
            return series.to_numpy()
        labels = [f"{value:.15g}" if isinstance(value, float) else value for value in series]
        if unknown := set(labels) - set(levels):
            raise sn.InputError(
                f"Feature {name!r} has {min(unknown)!r}, which the forest has not seen. "
                "Recode it, or fit the forest on rows that have it."
            )
        return np.array([levels.index(label) + 1 for label in labels], np.float64)


def _links(feature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The roots and each node's right child, of trees that are listed depth first."""
    roots, right = [], np.zeros(len(feature), np.int64)
    waiting: list[int] = []
    for node in range(len(feature)):
        if node == 0 or feature[node - 1] < 0:
            if waiting:
                right[waiting.pop()] = node
            else:
                roots.append(node)
        if feature[node] >= 0:
            waiting.append(node)
    return np.array(roots), right
