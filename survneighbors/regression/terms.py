"""The columns of a Cox model."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from survneighbors.errors import listing
from survneighbors.regression.natural_splines import natural_spline
from survneighbors.runtime.arrays import Flags, Floats, Offsets
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.memory import require_memory
from survneighbors.runtime.state import State, stored
from survneighbors.table.features import Feature, blanks_needed, source_columns
from survneighbors.table.sample import Sample


class Main(NamedTuple):
    """A number, the indicator of one of a category's levels, or a curved part of a spline."""

    position: int
    level: int = -1
    bend: int = 0
    """Which of the spline's curved parts it is, from 1."""


@dataclass(frozen=True, eq=False)
class Terms:
    """The standardized columns: the main terms, and then products of two of those."""

    features: tuple[Feature, ...]
    mains: list[Main]
    knots: dict[int, Floats]
    """By the position of a spline's feature."""
    products: list[tuple[int, int]] = field(default_factory=list)
    center: Floats | float = 0.0
    spread: Floats = field(default_factory=lambda: np.ones(1))

    @classmethod
    def learn(
        cls,
        sample: Sample,
        *,
        penalized: bool,
        knots: dict[int, Floats] | None = None,
        pairs: Collection[tuple[int, int]] = (),
        fewest_blanks: float | None = None,
    ) -> "Terms":
        """Numbers that vary, and levels but the first. `pairs` are the features that interact."""
        terms = cls(sample.features, list(_mains(sample, knots or {})), knots or {})
        terms = terms._standardized(sample)
        if not penalized:
            fewest_blanks = fewest_blanks or blanks_needed(sample.copies.sum())
            terms = terms._without_implied_blanks(sample, fewest_blanks / 2)
        if not pairs:
            return terms
        own = [np.flatnonzero(terms.positions == at).tolist() for at in range(len(sample.features))]
        products = [(a, b) for one, other in pairs for b, a in product(own[other], own[one])]
        return replace(terms, products=products)._standardized(sample)

    @classmethod
    def restore(cls, features: tuple[Feature, ...], state: State) -> "Terms":
        mains = stored(state, "mains", np.int64, (len(state["mains"]), 3)).tolist()
        products = stored(state, "products", np.int64, (len(state["products"]), 2)).tolist()
        shape = len(features), state["knots"].shape[1]
        knots = stored(state, "knots", np.float64, shape, finite=False)
        terms = cls(
            features,
            list(map(Main._make, mains)),
            {at: own[~np.isnan(own)] for at, own in enumerate(knots) if not np.isnan(own).all()},
            [(first, second) for first, second in products],
            *stored(state, "scaling", np.float64, (2, len(mains) + len(products))),
        )
        if (terms.spread <= 0).any() or len(terms.names()) != len(terms):
            raise ValueError("the terms are not described")
        return terms

    def state(self) -> State:
        knots = np.full((len(self.features), max(map(len, self.knots.values()), default=0)), np.nan)
        for position, own in self.knots.items():
            knots[position, : len(own)] = own
        return {
            "mains": np.array(self.mains, np.int64).reshape(-1, 3),
            "products": np.array(self.products, np.int64).reshape(-1, 2),
            "knots": knots,
            "scaling": np.array([self.center, self.spread]),
        }

    def __len__(self) -> int:
        return len(self.mains) + len(self.products)

    @property
    def flexible(self) -> bool:
        return bool(self.knots or self.products)

    @lazy
    def positions(self) -> Offsets:
        """Those of the main terms' features."""
        return np.array([main.position for main in self.mains], np.int64)

    @lazy
    def _levels(self) -> Offsets:
        return np.array([main.level for main in self.mains], np.int64)

    def matrix(self, values: Floats) -> Floats:
        x = self._raw(values)
        x -= self.center
        x /= self.spread
        return x

    def _raw(self, values: Floats) -> Floats:
        x, marks = values[:, self.positions], self._levels >= 0
        x[:, marks] = x[:, marks] == self._levels[marks]
        for position, knots in self.knots.items():
            x[:, self.positions == position] = natural_spline(values[:, position], knots)
        if not self.products:
            return x
        first, second = np.transpose(self.products)
        return np.hstack([x, x[:, first] * x[:, second]])

    def _standardized(self, sample: Sample) -> "Terms":
        require_memory(
            64.0 * len(sample) * len(self),
            f"A Cox model of {len(sample):,} rows and {len(self):,} terms",
            "Merge the rare levels of large categories, or use sn.ForestKernel.",
        )
        raw = self._raw(sample.values)
        spread = raw.std(axis=0, ddof=min(len(sample) - 1, 1))
        # Two levels that never meet have a product of 0.
        spread[spread == 0] = 1
        return replace(self, center=raw.mean(axis=0), spread=spread)

    def _without_implied_blanks(self, sample: Sample, least: float) -> "Terms":
        """Features are often missing together, in all rows but fewer than `least`. The first
        term then stands for all of them.
        """
        blank = np.array(
            [
                self.features[at].flag_of is not None or level == self.features[at].blank_code
                for at, level, _ in self.mains
            ]
        )
        if not blank.any():
            return self
        x, kept = self.matrix(sample.values), ~blank
        x -= np.average(x, axis=0, weights=sample.copies)
        if (strata := sample.strata) is not None:
            # A site that never measured a feature implies its blanks too.
            sizes = np.bincount(strata, sample.copies).clip(1)
            x -= np.array([np.bincount(strata, sample.copies * t) / sizes for t in x.T]).T[strata]
        products = x.T * sample.copies @ x
        for term in np.flatnonzero(blank):
            others, own = products[np.ix_(kept, kept)], products[kept, term]
            explained = own @ np.linalg.pinv(others, 1e-12, True) @ own if kept.any() else 0
            # On the scale of a flag, this is about the number of rows that set the term apart.
            kept[term] = (products[term, term] - explained) * self.spread[term] ** 2 >= least
        mains = [self.mains[term] for term in np.flatnonzero(kept)]
        return replace(self, mains=mains)._standardized(sample)

    def names(self) -> list[str]:
        """Such as `age`, `age'` for a curved part, `arm=b`, and `arm=b:age` for a product."""
        mains = [
            self.features[at].name
            + ("'" * bend if level < 0 else f"={self.features[at].levels[level]}")
            for at, level, bend in self.mains
        ]
        return [*mains, *(f"{mains[first]}:{mains[second]}" for first, second in self.products)]

    @lazy
    def sources(self) -> list[tuple[int, ...]]:
        """For each term, its feature or its two. The flag of a number's blanks is that number's."""
        own = source_columns(self.features)[self.positions].tolist()
        return [*zip(own), *((own[first], own[second]) for first, second in self.products)]

    def source_name(self, source: Iterable[int]) -> str:
        return ":".join(self.features[position].name for position in source)

    def feature_names(self, terms: Flags) -> str:
        names = [self.features[at].name for at in self.positions]
        names += map(self.source_name, self.sources[len(names) :])
        return listing(dict.fromkeys(names[term] for term in np.flatnonzero(terms)))


def _mains(sample: Sample, knots: dict[int, Floats]) -> Iterator[Main]:
    for at, (feature, values) in enumerate(zip(sample.features, sample.values.T, strict=True)):
        if feature.is_stratum:
            continue
        if feature.levels:
            yield from (Main(at, int(level)) for level in np.unique(values)[1:])
        elif np.ptp(values) > 0:
            parts = len(knots[at]) - 1 if at in knots else 1
            yield from (Main(at, bend=bend) for bend in range(parts))


def principal_axes(x: Floats) -> Floats:
    """Orthonormal directions that span the rows of x, as (columns, directions).

    With more columns than rows they come from the rows' inner products, the smaller matrix.
    """
    wide = x.shape[1] > len(x)
    strengths, axes = np.linalg.eigh(x @ x.T if wide else x.T @ x)
    kept = strengths > 1e-10 * strengths.max(initial=0)
    return x.T @ (axes[:, kept] / np.sqrt(strengths[kept])) if wide else axes[:, kept]
