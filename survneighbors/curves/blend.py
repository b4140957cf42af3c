"""A weighted mean of several estimators' curves."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from survneighbors.curves.estimator import Estimator
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.mixing import mix
from survneighbors.curves.paths import Paths
from survneighbors.curves.steps import Steps, concatenate
from survneighbors.neighborhoods.weights import Neighborhoods, united
from survneighbors.runtime.arrays import Floats, Indices, ratio
from survneighbors.runtime.state import State, stored
from survneighbors.table.sample import Outline, Queries
from survneighbors.tails.tail import Tail


class Blend(Estimator):
    """The members must be trained on the same outcomes, so that they share one grid of times."""

    def __init__(self, sample: Outline, members: list[Estimator], shares: Floats) -> None:
        self.sample, self.members, self.shares = sample, members, shares
        self.width = sum(member.width for member in members)
        self._kind = _HazardBlend if sample.replaces else BlendForecast

    def forecast(self, queries: Queries) -> Forecast:
        return self._kind(
            self.sample,
            self.member_forecasts(queries),
            self.shares,
            self.errors_include_disagreement,
        )

    def member_forecasts(self, queries: Queries) -> list[Forecast]:
        return [member.forecast(queries) for member in self.members]

    def leaves(self, queries: Queries) -> tuple[Indices, Indices]:
        return self.members[0].leaves(queries)


def stored_shares(state: State, members: int) -> Floats:
    shares = stored(state, "shares", np.float64, (members,))
    if (shares < 0).any() or abs(shares.sum() - 1) > 1e-9:
        raise ValueError("the shares do not sum to 1")
    return shares


class BlendForecast(Forecast):
    def __init__(
        self,
        sample: Outline,
        parts: list[Forecast],
        shares: Floats,
        with_disagreement: bool = False,
    ) -> None:
        super().__init__(sample, len(parts[0].undefined))
        self._parts, self._shares, self._with_disagreement = parts, shares, with_disagreement
        self.undefined = np.logical_or.reduce([part.undefined for part in parts])

    def _mean(self, values: Iterable[Floats]) -> Floats:
        return reduce(
            np.add, (share * value for share, value in zip(self._shares, values, strict=True))
        )

    def build_steps(self) -> Steps:
        queries, members = len(self.undefined), len(self._parts)
        each = [part.steps for part in self._parts]
        jumps: list[Any] = [part.shared_jumps for part in self._parts]
        if all(places is not None and np.array_equal(places, jumps[0]) for places in jumps):
            means = {
                name: self._mean(getattr(steps, name) for steps in each)
                for name in ("survival", "hazard", "by_cause")
            }
            return each[0]._replace(**means | {"survival": np.minimum(means["survival"], 1)})  # type: ignore[arg-type]
        by_query = np.arange(members * queries).reshape(members, queries).T.reshape(-1)
        parts = concatenate(each).take(by_query)
        return mix(parts, np.tile(self._shares, (queries, 1)))

    def build_neighborhoods(self) -> Neighborhoods:
        return united(
            [
                part.neighborhoods._replace(weights=share * part.neighborhoods.shares())
                for share, part in zip(self._shares, self._parts, strict=True)
            ]
        )

    def at(self, times: Indices) -> tuple[Floats, Floats]:
        survival, hazard = map(
            self._mean, zip(*(part.at(times) for part in self._parts), strict=True)
        )
        # The shares sum to 1 only up to round-off.
        return np.where(hazard > 0, np.minimum(survival, 1), 1.0), hazard

    def cause_at(self, times: Indices, cause: int) -> tuple[Floats, Floats]:
        free, hazard = zip(*(part.cause_at(times, cause) for part in self._parts), strict=True)
        return 1 - self._mean(1 - each for each in free).clip(0, 1), self._mean(hazard)

    def risk(self, times_from: Floats) -> Floats:
        return self._mean(part.risk(times_from) for part in self._parts)

    def late_rates(self, tail: Tail) -> Floats:
        return self._mean(part.late_rates(tail) for part in self._parts)

    def std_error(self, times: Indices, paths: Paths | None, cause: int | None = None) -> Floats:
        # The mean of the members' errors bounds the blend's, whatever their correlation.
        error = self._mean(part.std_error(times, paths, cause) for part in self._parts)
        if not self._with_disagreement:
            return error
        views = self._parts if cause is None else [part.of_cause(cause) for part in self._parts]
        curves = [view.values(times[None], paths)[0] for view in views]
        return np.sqrt(error**2 + self._variance(curves))

    def _variance(self, values: Sequence[Floats]) -> Floats:
        """Exactly 0 where the members agree, though their shares sum to 1 only up to round-off."""
        gaps = [each - values[0] for each in values]
        mean = self._mean(gaps)
        return self._mean((gap - mean) ** 2 for gap in gaps)


class _HazardBlend(BlendForecast):
    """exp(−mean hazard), for features that change.

    In a mean of curves, the members that fall fastest soon count for nothing. A row that begins
    late would be judged by the hopeful ones alone.
    """

    def build_steps(self) -> Steps:
        steps = super().build_steps()
        steps = steps._replace(survival=np.exp(-steps.hazard))
        if self.sample.causes == 1:
            return steps
        hazards = steps.cause_rises()[1]
        return steps.with_causes(hazards, hazards)

    def cause_at(self, times: Indices, cause: int) -> tuple[Floats, Floats]:
        return Forecast.cause_at(self, times, cause)

    def at(self, times: Indices) -> tuple[Floats, Floats]:
        hazard = super().at(times)[1]
        return np.exp(-hazard), hazard

    def at_along(self, paths: Paths, times: Indices) -> tuple[Floats, Floats]:
        hazard = self._mean(part.at_along(paths, times)[1] for part in self._parts)
        return np.exp(-hazard), hazard

    def std_error(self, times: Indices, paths: Paths | None, cause: int | None = None) -> Floats:
        """On the scale of the hazards, whose mean this is."""
        if cause is not None:
            return super().std_error(times, paths, cause)
        survivals, hazards = zip(
            *(part.values(times[None], paths) for part in self._parts), strict=True
        )
        error = self._mean(
            ratio(part.std_error(times, paths), survival, 0.0)
            for part, survival in zip(self._parts, survivals, strict=True)
        )
        mean = self._mean(hazards)
        if self._with_disagreement:
            error = np.sqrt(error**2 + self._variance(hazards))
        return np.exp(-mean) * error
