"""What the methods that measure distances share: one search serves many candidates."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

from survneighbors.curves.estimator import Estimator, Family
from survneighbors.curves.forecast import Forecast
from survneighbors.methods.adjustable import _Adjustable
from survneighbors.methods.base import Check, flag, groups, options
from survneighbors.neighborhoods.kernels import Matches
from survneighbors.neighborhoods.search import Search, build_search, checked_metric
from survneighbors.runtime.state import State
from survneighbors.selection.plan import Plan
from survneighbors.table.missing import KEEP
from survneighbors.table.outliers import outlier_doubts
from survneighbors.table.sample import Queries, Sample

SPACE_CHECKS: dict[str, Check] = {"metric": checked_metric, "scale": partial(flag, "scale")}


def most_neighbors(rows: int) -> int:
    """Where a default grid ends: at 1,024 neighbors, or at 5√rows if that is more."""
    return max(1024, int(5 * rows**0.5))


@dataclass(frozen=True)
class _DistanceBased(_Adjustable):
    _answers: ClassVar = frozenset(
        {"neighbors", "risk_sets", "conditional censoring", "competing risks"}
    )

    @property
    @abstractmethod
    def _reach(self) -> Any:
        """k or h: a search that reaches further also serves this candidate."""

    @abstractmethod
    def _match(self, search: Search, queries: Queries) -> Matches: ...

    @abstractmethod
    def _width(self, search: Search, sample: Sample) -> float: ...

    @abstractmethod
    def _forecast(self, matches: Matches, sample: Sample) -> Forecast: ...

    def _space(self: Any) -> tuple[Any, Any]:
        return self.metric, self.scale

    def _search(self, sample: Sample, plan: Plan) -> Search:
        return build_search(sample, *self._space(), plan.seed)

    def _restore_neighbors(self, sample: Sample, plan: Plan, state: State) -> Estimator:
        return self._train_neighbors(sample, plan)

    def _train_neighbors(self, sample: Sample, plan: Plan) -> Estimator:
        return Searcher(self, sample, self._search(sample, plan))

    @classmethod
    def _neighbor_families(
        cls, candidates: list[Any], sample: Sample, plan: Plan
    ) -> Iterator[Family]:
        for numbers in groups(candidates, cls._space):
            search = candidates[numbers[0]]._search(sample, plan)
            yield family(candidates, numbers, sample, search)

    def _doubts(self, sample: Sample) -> Iterator[str]:
        if self._space()[1]:
            yield from outlier_doubts(
                sample, "Scaling then shrinks the feature, so that it counts for little."
            )

    def _label_rule(self, usual: str) -> str:
        return KEEP if all(map(callable, options(self._space()[0]))) else usual

    def _adapt(self, plan: Plan) -> Plan:
        # A user's function gets polars frames. Built on our threads while polars' own wait for
        # them inside an expression, these could deadlock.
        if any(map(callable, options(self._space()[0]))):
            return replace(plan, workers=replace(plan.workers, threads=1))
        return plan


class Searcher(Estimator):
    def __init__(self, method: _DistanceBased, sample: Sample, search: Search) -> None:
        self.sample, self._method, self._search = sample, method, search
        self.width = method._width(search, sample) + search.working_width()

    def match(self, queries: Queries) -> Matches:
        return self._method._match(self._search, queries)

    def forecast(self, queries: Queries) -> Forecast:
        return self._method._forecast(self.match(queries), self.sample)


def family(candidates: list[Any], numbers: list[int], sample: Sample, search: Search) -> Family:
    members = [candidates[number] for number in numbers]
    widest = Searcher(max(members, key=lambda member: member._reach), sample, search)

    def forecasts(queries: Queries) -> Iterator[Forecast]:
        matches = widest.match(queries)
        return (member._forecast(matches, sample) for member in members)

    return Family(numbers, widest.width, forecasts)
