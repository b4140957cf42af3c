"""What the methods that measure distances share: one search serves many candidates."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from survneighbors.curves.estimator import Estimator, Family
from survneighbors.curves.forecast import Forecast
from survneighbors.errors import InputError, flag, listing
from survneighbors.methods.adjustable import _Adjustable
from survneighbors.methods.base import Check, groups, options
from survneighbors.neighborhoods.kernels import Matches
from survneighbors.neighborhoods.metrics import NORMS, FeatureWeights, FunctionMetric, Metric
from survneighbors.neighborhoods.search import DistanceFunction, Search
from survneighbors.risks.learned_distance import LearnedMetric
from survneighbors.runtime.state import State
from survneighbors.selection.plan import Plan
from survneighbors.selection.tunable import Needs
from survneighbors.table.outliers import outlier_warnings
from survneighbors.table.sample import Queries, Sample

MetricChoice = str | DistanceFunction

_METRICS = NORMS | {"learned": LearnedMetric()}


def _metric_of(given: Any) -> Metric:
    if callable(given):
        return FunctionMetric(given)
    if isinstance(given, str) and given in _METRICS:
        return _METRICS[given]
    raise InputError(
        f"metric={given!r} is not known. Use one of {listing(_METRICS)}, "
        "or a function that gives the distances between two tables."
    )


def _checked_metric(given: Any) -> MetricChoice:
    _metric_of(given)
    return given


SPACE_CHECKS: dict[str, Check] = {"metric": _checked_metric, "scale": partial(flag, "scale")}


@dataclass(frozen=True)
class _DistanceBased(_Adjustable):
    can_answer: ClassVar = frozenset(
        {"neighbors", "feature weights", "risk_sets", "conditional censoring", "competing risks"}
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

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._learns_distance and not all(options(self._space()[1])):
            raise InputError('metric="learned" scales the features itself. Leave out scale=.')

    @property
    def _learns_distance(self) -> bool:
        return any(metric.is_learned for metric in self._metrics)

    @property
    def _metrics(self) -> list[Metric]:
        """One for each candidate."""
        return list(map(_metric_of, options(self._space()[0])))

    def _search(self, sample: Sample, plan: Plan) -> Search:
        return self._metrics[0].search(sample, self._space()[1], plan.seed, plan.workers)

    def _most_neighbors(self, rows: int) -> int:
        """Where a default grid ends: at 1,024 neighbors, or at 5√rows if that is more.

        A learned distance has few dimensions, in which twice as many neighbors are still near.
        """
        return max(1024, int(5 * rows**0.5)) * (2 if self._learns_distance else 1)

    def _restore_neighbors(self, sample: Sample, plan: Plan, state: State) -> Estimator:
        search = self._metrics[0].restore(sample, self._space()[1], plan.seed, plan.workers, state)
        return Searcher(self, sample, search)

    def _train_neighbors(self, sample: Sample, plan: Plan) -> Estimator:
        return Searcher(self, sample, self._search(sample, plan))

    @classmethod
    def _neighbor_families(
        cls, candidates: list[Any], sample: Sample, plan: Plan
    ) -> Iterator[Family]:
        for numbers in groups(candidates, cls._space):
            search = candidates[numbers[0]]._search(sample, plan)
            yield _family(candidates, numbers, sample, search)

    def warnings_about(self, sample: Sample) -> Iterator[str]:
        if self._space()[1]:
            rest = "only through the risk" if self._learns_distance else "for little"
            yield from outlier_warnings(
                sample, f"Scaling then shrinks the feature, so that it counts {rest}."
            )

    @property
    def needs_of_fit(self) -> Needs:
        functions = [metric.is_function for metric in self._metrics]
        # A user's function gets polars frames. Built on our threads while polars' own wait for
        # them inside an expression, these could deadlock.
        return Needs(
            few_folds=self._learns_distance, one_thread=any(functions), any_label=all(functions)
        )


class Searcher(Estimator):
    sample: Sample
    neighbor_search: Search

    def __init__(self, method: _DistanceBased, sample: Sample, search: Search) -> None:
        self.sample, self._method, self.neighbor_search = sample, method, search
        self.width = method._width(search, sample) + search.working_width()

    def state(self) -> State:
        return self.neighbor_search.state()

    def feature_weights(self) -> FeatureWeights:
        metric, scale = self._method._metrics[0], self._method._space()[1]
        return metric.feature_weights(self.neighbor_search, self.sample, scale)

    def match(self, queries: Queries) -> Matches:
        return self._method._match(self.neighbor_search, queries)

    def forecast(self, queries: Queries) -> Forecast:
        return self._method._forecast(self.match(queries), self.sample)


def _family(candidates: list[Any], numbers: list[int], sample: Sample, search: Search) -> Family:
    members = [candidates[number] for number in numbers]
    widest = Searcher(max(members, key=lambda member: member._reach), sample, search)

    def forecasts(queries: Queries) -> Iterator[Forecast]:
        matches = widest.match(queries)
        return (member._forecast(matches, sample) for member in members)

    return Family(numbers, widest.width, forecasts)
