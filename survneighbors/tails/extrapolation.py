"""A block's curves in their tails, for subjects who have reached the end of follow-up."""

from dataclasses import dataclass

import numpy as np

from survneighbors.runtime.arrays import Floats, Offsets, Rows, owners, ratio
from survneighbors.runtime.parallel import check_block
from survneighbors.tails.tail import Tail

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(64)
_SPENT = 45.0
"""A hazard after which less than round-off is left."""
ENDLESS = 1e12
"""The reading of the clock that stands for an infinite time."""


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """Times are one row for all subjects, or a row for each."""

    tail: Tail
    rates: Floats
    """(causes, queries, 1)"""
    since: Floats
    until: Floats
    """(queries, 1): the stretch of the clock that each query rules."""
    offsets: Offsets
    """Each subject's queries, which are several along a path."""

    @classmethod
    def of(
        cls,
        tail: Tail,
        rates: Floats,
        given: Floats | None,
        path: tuple[Offsets, Floats] | None = None,
    ) -> "Extrapolation":
        """`rates` are (causes, queries). `path` has each subject's queries and their entries."""
        count = rates.shape[1]
        offsets, entries = path or (np.arange(count + 1), np.zeros(count))
        since, until = entries.copy(), np.roll(entries, -1)
        since[offsets[:-1]], until[offsets[1:] - 1] = 0, np.inf
        since = since if given is None else np.maximum(since, given[owners(offsets)])
        since, until = tail.clock(np.array([since, np.maximum(since, until)])).clip(1, ENDLESS)
        return cls(tail, rates[..., None], since[:, None], until[:, None], offsets)

    def hazards(self, times: Floats) -> Floats:
        """As (causes, subjects, times)."""
        return np.add.reduceat(self._accrued(self._ends(times)), self.offsets[:-1], axis=1)

    def incidences(self, times: Floats) -> Floats:
        """As (causes, subjects, times). They sum to 1 − exp(−hazard)."""
        hazard = self._accrued(ends := self._ends(times)).sum(axis=0)
        drops = -np.expm1(-hazard)[None]
        if len(self.rates) > 1:
            late = np.flatnonzero(hazard.any(axis=1))
            shares = np.zeros((len(self.rates), *ends.shape))
            _, powers, weights = self._quadrature(ends, late)
            shares[:, late] = (powers * weights).sum(axis=-1) * self.tail.shape[:, None, None]
            drops = drops * ratio(shares, shares.sum(axis=0), 0.0)
        earlier = np.zeros_like(hazard)
        for query in np.setdiff1d(np.arange(len(hazard)), self.offsets):
            earlier[query] = earlier[query - 1] + hazard[query - 1]
        return np.add.reduceat(np.exp(-earlier) * drops, self.offsets[:-1], axis=1)

    def time_free(self, horizons: Floats) -> Floats:
        """The area under each query's curve, from the start of its tail to its horizon."""
        log_clock, _, weights = self._quadrature(self._ends(horizons[:, None]), slice(None))
        area = (np.exp(log_clock) * weights).sum(axis=(1, 2)) * (self.tail.end - self.tail.origin)
        return np.where(np.isinf(horizons) & ~self.rates.any(axis=(0, 2)), np.inf, area)

    def time_of(self, hazard: Floats) -> Floats:
        """When each query has accrued that much, or NaN."""
        low, high = np.log(self.since), np.full_like(self.since, np.log(ENDLESS))
        never = self._accrued(np.exp(high)).sum(axis=0)[:, 0] < hazard
        for _ in range(60):
            short = self._accrued(np.exp(middle := (low + high) / 2)).sum(axis=0) < hazard[:, None]
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        times = self.tail.origin + np.exp(high[:, 0]) * (self.tail.end - self.tail.origin)
        return np.where(never, np.nan, times)

    def _ends(self, times: Floats) -> Floats:
        by_query = times if len(times) == 1 else times[owners(self.offsets)]
        return self.tail.clock(by_query).clip(self.since, self.until)

    def _accrued(self, ends: Floats) -> Floats:
        return self.rates * self.tail.accrued(self.since, ends)

    def _quadrature(self, ends: Floats, queries: Rows) -> tuple[Floats, Floats, Floats]:
        """Gauss-Legendre's rule for ∫ f(u) S(u) d log u, as (queries, times, nodes).

        It returns log u, each cause's a u^k, and the weights.
        """
        rates = self.rates[:, queries]
        start = np.log(self.since[queries])
        shape = self.tail.shape[:, None, None]
        check_block(len(self.offsets) - 1, rates.size * ends.shape[1] * len(_NODES))
        before = np.exp(shape * start)
        spent = np.log(before + ratio(np.full(1, _SPENT), rates, np.inf)) / shape
        half = (np.minimum(np.log(ends[queries]), spent.min(axis=0)) - start)[..., None] / 2
        log_clock = start[..., None] + half * (1 + _NODES)
        powers = rates[..., None] * np.exp(shape[..., None] * log_clock)
        hazard = (powers - (rates * before)[..., None]).sum(axis=0)
        return log_clock, powers, half * _NODE_WEIGHTS * np.exp(-hazard)
