"""The columns of a Cox model."""

from typing import NamedTuple

import numpy as np

from survneighbors.errors import listing
from survneighbors.runtime.arrays import Flags, Floats, Offsets
from survneighbors.runtime.memory import require_memory
from survneighbors.table.features import blanks_needed
from survneighbors.table.sample import Sample


class Terms(NamedTuple):
    """The standardized columns of the model: numbers that vary, and levels but the first."""

    sources: list[tuple[int, int | None]]
    center: Floats
    spread: Floats
    lookup: Offsets
    """The sources as two arrays, with the level -1 for a number."""

    @classmethod
    def learn(cls, sample: Sample, *, penalized: bool) -> "Terms":
        sources: list[tuple[int, int | None]] = []
        for position, (feature, values) in enumerate(
            zip(sample.features, sample.values.T, strict=True)
        ):
            if feature.levels:
                sources += [(position, int(level)) for level in np.unique(values)[1:]]
            elif np.ptp(values) > 0:
                sources.append((position, None))
        require_memory(
            64.0 * len(sample) * len(sources),
            f"A Cox model of {len(sample):,} rows and {len(sources):,} terms",
            "Merge the rare levels of large categories, or use sn.ForestKernel.",
        )
        terms = cls._of(sources, sample)
        return terms if penalized else terms._without_implied_blanks(sample)

    @classmethod
    def _of(cls, sources: list[tuple[int, int | None]], sample: Sample) -> "Terms":
        lookup = np.array([(at, -1 if level is None else level) for at, level in sources], np.int64)
        plain = cls(sources, np.zeros(len(sources)), np.ones(len(sources)), lookup.reshape(-1, 2).T)
        raw = plain.matrix(sample.values)
        spread = raw.std(axis=0, ddof=min(len(sample) - 1, 1))
        return plain._replace(center=raw.mean(axis=0), spread=spread)

    def _without_implied_blanks(self, sample: Sample) -> "Terms":
        """Features are often missing together, in all rows or all but a few. The first
        term then stands for all of them.
        """
        features = [sample.features[position] for position, _ in self.sources]
        blank = np.array(
            [
                each.flag_of is not None or (level is not None and level == each.blank_code)
                for each, (_, level) in zip(features, self.sources, strict=True)
            ]
        )
        if not blank.any():
            return self
        x, kept = self.matrix(sample.values), ~blank
        x -= np.average(x, axis=0, weights=sample.copies)
        products, least = x.T * sample.copies @ x, blanks_needed(sample.copies.sum()) / 2
        for term in np.flatnonzero(blank):
            others, own = products[np.ix_(kept, kept)], products[kept, term]
            explained = own @ np.linalg.pinv(others, 1e-12, True) @ own if kept.any() else 0
            # On the scale of a flag, this is about the number of rows that set the term apart.
            kept[term] = (products[term, term] - explained) * self.spread[term] ** 2 >= least
        return self._of([self.sources[term] for term in np.flatnonzero(kept)], sample)

    def matrix(self, values: Floats) -> Floats:
        positions, levels = self.lookup
        x = values[:, positions]
        x[:, levels >= 0] = x[:, levels >= 0] == levels[levels >= 0]
        return (x - self.center) / self.spread

    def feature_names(self, terms: Flags, sample: Sample) -> str:
        chosen = (self.sources[term][0] for term in np.flatnonzero(terms))
        return listing(dict.fromkeys(sample.features[position].name for position in chosen))


def principal_axes(x: Floats) -> Floats:
    """Orthonormal directions that span the rows of x, as (columns, directions).

    With more columns than rows they come from the rows' inner products, the smaller matrix.
    """
    wide = x.shape[1] > len(x)
    strengths, axes = np.linalg.eigh(x @ x.T if wide else x.T @ x)
    kept = strengths > 1e-10 * strengths.max(initial=0)
    return x.T @ (axes[:, kept] / np.sqrt(strengths[kept])) if wide else axes[:, kept]
