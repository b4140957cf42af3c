"""A trained method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple

from survneighbors.curves.forecast import Forecast
from survneighbors.neighborhoods.metrics import FeatureWeights
from survneighbors.neighborhoods.search import Search
from survneighbors.regression.cross_fitting import CrossFitted
from survneighbors.runtime.arrays import Floats, Indices
from survneighbors.runtime.state import State
from survneighbors.table.sample import Outline, Queries
from survneighbors.tails.tail import Tail


class Estimator(ABC):
    sample: Outline
    width: float
    """About how many neighbors a query has. It sets the size of a block."""
    width_at_times: float | None = None
    """A smaller width, if its curves can be read at given times without their neighbors."""
    warnings: tuple[str, ...] = ()
    """What the user should hear if this becomes the model."""
    interval_warning: str | None = None
    """What they should hear if they ask for intervals."""
    interval_refusal: str | None = None
    """For want of the training rows, the intervals that it cannot give."""
    searches = True
    """Whether a query costs as many rows as resemble it, so that equal ones are worth finding."""
    risks: CrossFitted | None = None
    """The cross-fitted relative risks, if it has any."""
    neighbor_search: Search | None = None
    tail: Tail | None = None
    errors_include_disagreement = False
    """Whether its standard errors allow for how far the members of a blend disagree."""
    leaves_out = True
    """Whether it can predict for a training row without that row's cluster."""

    @abstractmethod
    def forecast(self, queries: Queries) -> Forecast:
        """Called from several threads at once, and so never through polars."""

    def answer(self, queries: Queries) -> Forecast:
        """The forecast, with the tail."""
        forecast = self.forecast(queries)
        forecast.tail = self.tail
        return forecast

    def own_queries(self) -> Queries:
        """The training rows, each left out of its prediction where that gives a fair one.

        A counted row would take along all who share its time and its features.
        """
        rows = self.sample.require_rows()
        merged = rows.frequencies and rows.weight.max() > 1
        return rows.queries(left_out=self.leaves_out and not merged)

    def state(self) -> State:
        """What was learned, beyond the training rows themselves."""
        return {}

    def tail_state(self) -> State:
        return {} if self.tail is None else self.tail.state()

    def stratum_ends(self, queries: Queries) -> Floats | None:
        """If it has strata, the last time of each query's, or NaN for a new one."""
        return None

    def leaves(self, queries: Queries) -> tuple[Indices, Indices]:
        """For a method that answers "leaves": the leaves and in-bag counts, as (queries, trees)."""
        raise NotImplementedError

    def feature_weights(self) -> FeatureWeights:
        """For a method that answers "feature weights"."""
        raise NotImplementedError

    def coarsen(self, places: Indices | None = None) -> None:
        """Give up the curves' last digits, where that makes estimating a score far cheaper.

        The values at `places` are kept, which by default are `coarse_places`.
        """
        return

    def alone(self, candidate: int = 0, *, at_times: bool = False) -> "Family":
        width = self.width_at_times if at_times and self.width_at_times else self.width
        return Family([candidate], width, lambda queries: [self.answer(queries)], self.searches)


class Family(NamedTuple):
    """Candidates that share work, such as one search: `forecasts` gives one for each in turn."""

    candidates: list[int]
    width: float
    forecasts: Callable[[Queries], Iterable[Forecast]]
    searches: bool = True
