"""The log-rank test: each group's observed less its expected events, over the risk sets."""

from itertools import starmap

import numpy as np

from survneighbors.regression.chi_square import ChiSquare
from survneighbors.regression.cluster_variance import cluster_covariance
from survneighbors.regression.partial_likelihood import PartialLikelihood
from survneighbors.regression.timeline import Timeline
from survneighbors.runtime.arrays import Flags, Floats, Indices, ratio, sums_by
from survneighbors.runtime.memory import require_memory
from survneighbors.table.sample import Sample


class GroupRiskSets:
    """The groups at each time at which a stratum has an event. Arrays are (groups, times)."""

    def __init__(
        self, rows: Sample, event: Flags, group: Indices, strata: Indices | None = None
    ) -> None:
        self._rows, self._group, self._count = rows, group, int(group.max(initial=0)) + 1
        timeline = Timeline.of(rows, strata)
        self._likelihood = likelihood = PartialLikelihood(
            rows, event, rows.weight, timeline=timeline
        )
        # The first of tied events faces the whole risk set.
        self._firsts = np.flatnonzero(np.diff(likelihood.slot, prepend=-1))
        self._slots = likelihood.slot[self._firsts]
        self.stratum = timeline.stratum[self._slots]
        require_memory(
            32.0 * self._count * (len(rows) + 2 * self._count),
            f"A test of {self._count:,} groups in {len(rows):,} rows",
            "Merge groups, or cut a continuous column into a few.",
        )
        self.at_risk = np.array(
            [
                likelihood.sums(rows.weight * (group == at))[self._firsts]
                for at in range(self._count)
            ]
        ).clip(0)

    def events(self, chosen: Flags) -> Floats:
        """The weight of some of the events."""
        time = np.searchsorted(self._slots, self._likelihood.timeline.exits[chosen])
        cell = self._group[chosen].astype(np.int64) * len(self._slots) + time
        return sums_by(cell, self._rows.weight[chosen], self.at_risk.size).reshape(
            self.at_risk.shape
        )


class LogRank(GroupRiskSets):
    def __init__(
        self, rows: Sample, event: Flags, group: Indices, strata: Indices | None = None
    ) -> None:
        super().__init__(rows, event, group, strata)
        events, self._everyone = self.events(self._likelihood.event), self.at_risk.sum(axis=0)
        self._tied, self._shares = events.sum(axis=0), ratio(self.at_risk, self._everyone, 0.0)
        self.score: Floats = events.sum(axis=1) - self._shares @ self._tied

    def test(self) -> ChiSquare:
        if self._rows.counted:
            return ChiSquare.of(self.score, self.hypergeometric_variance(), 1e-12)
        negligible = 1e-16 * (self._likelihood.event_weight**2).sum()
        return ChiSquare.of(self.score, self.robust_variance(), negligible)

    def information(self, factors: Floats | float = 1.0) -> Floats:
        """That of Cox's likelihood for the groups, at β = 0 and with Breslow's ties."""
        products = (self._shares * (self._tied * factors)) @ self._shares.T
        # Each row sums to 0, and this way no digits are lost where one group is almost everyone.
        np.fill_diagonal(products, 0)
        return np.diag(products.sum(axis=1)) - products

    def hypergeometric_variance(self) -> Floats:
        return self.information(ratio(self._everyone - self._tied, self._everyone - 1, 0.0))

    def robust_variance(self) -> Floats:
        """From the score residuals, summed by cluster."""
        rows, likelihood = self._rows, self._likelihood
        hazard = self._tied / self._everyone
        tied = np.diff(self._firsts, append=len(likelihood.slot))

        def while_at_risk(values: Floats) -> Floats:
            by_event = np.zeros(len(likelihood.slot))
            by_event[self._firsts] = values
            return likelihood.exposure(by_event)

        martingale = likelihood.event - while_at_risk(hazard)

        def residuals(at: int, share: Floats) -> Floats:
            own = (self._group == at) * martingale - likelihood.at_own_event(np.repeat(share, tied))
            return rows.weight * (own + while_at_risk(hazard * share))

        return cluster_covariance(rows, starmap(residuals, enumerate(self._shares)))
