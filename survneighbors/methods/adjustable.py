"""What the neighbor methods share: `adjust=`."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

from survneighbors.curves.adjusted import Adjusted, AdjustedForecast
from survneighbors.curves.estimator import Estimator, Family
from survneighbors.curves.forecast import Forecast
from survneighbors.errors import one_of
from survneighbors.methods.base import Check, Method
from survneighbors.regression.cross_fitting import CrossFitted
from survneighbors.risks.adjustment import fit_adjustment, restore_adjustment
from survneighbors.runtime.state import State, part_of
from survneighbors.selection.plan import Plan
from survneighbors.table.sample import Queries, Sample

ADJUST_CHECK: dict[str, Check] = {
    "adjust": partial(one_of, "adjust", choices=(None, "cox", "boosted"))
}


class _Adjustable(Method):
    """A subclass has `_train_neighbors`, `_restore_neighbors` and `_neighbor_families`,
    and `adjust` as its last parameter.
    """

    def train_on(self: Any, sample: Sample, plan: Plan) -> Estimator:
        plain = self._train_neighbors(sample, plan)
        return Adjusted(plain, fit_adjustment(self.adjust, sample, plan)) if self.adjust else plain

    def restore_from(self: Any, sample: Sample, plan: Plan, state: State) -> Estimator:
        plain = self._restore_neighbors(sample, plan, state)
        if not self.adjust:
            return plain
        return Adjusted(
            plain, restore_adjustment(self.adjust, sample, plan, part_of("adjust", state))
        )

    @classmethod
    def train_families(
        cls: Any, candidates: list[Any], sample: Sample, plan: Plan
    ) -> Iterator[Family]:
        risks_of = cache(lambda kind: kind and fit_adjustment(kind, sample, plan))
        for family in cls._neighbor_families(candidates, sample, plan):
            yield adjusting(family, [risks_of(candidates[at].adjust) for at in family.candidates])


def adjusting(family: Family, risks: list[CrossFitted | None]) -> Family:
    """With each candidate adjusted by its relative risks, if it has any."""

    def forecasts(queries: Queries) -> Iterator[Forecast]:
        log_risks = {each: each.log_risk(queries) for each in set(risks) if each is not None}
        for plain, each in zip(family.forecasts(queries), risks, strict=True):
            yield plain if each is None else AdjustedForecast(plain, each, log_risks[each])

    return family._replace(forecasts=forecasts)
