"""A trained method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple

from survneighbors.curves.forecast import Forecast
from survneighbors.neighborhoods.learned import LearnedDistance
from survneighbors.regression.cross_fitting import CrossFitted
from survneighbors.runtime.arrays import Floats, Indices
from survneighbors.runtime.state import State
from survneighbors.table.sample import Queries, Sample


class Coefficients(NamedTuple):
    """Per unit of each feature, as (causes, terms)."""

    terms: list[str]
    estimate: Floats
    std_error: Floats


class Estimator(ABC):
    sample: Sample
    width: float
    """About how many neighbors a query has. It sets the size of a block."""
    width_at_times: float | None = None
    """A smaller width, if its curves can be read at given times without their neighbors."""
    warnings: tuple[str, ...] = ()
    """What the user should hear if this becomes the model."""
    interval_warning: str | None = None
    """What they should hear if they ask for intervals."""
    searches = True
    """Whether a query costs as many rows as resemble it, so that equal ones are worth finding."""
    risks: CrossFitted | None = None
    """The cross-fitted relative risks, if it has any."""
    distance: LearnedDistance | None = None

    @abstractmethod
    def forecast(self, queries: Queries) -> Forecast:
        """Called from several threads at once, and so never through polars."""

    def state(self) -> State:
        """What was learned, beyond the training rows themselves."""
        return {}

    def coefficients(self) -> Coefficients:
        """For a method that answers "coefficients"."""
        raise NotImplementedError

    def leaves(self, queries: Queries) -> tuple[Indices, Indices]:
        """For one that answers "leaves": the leaves and in-bag counts, as (queries, trees)."""
        raise NotImplementedError

    def coarsen(self) -> None:
        """Give up the curves' last digits, where that makes estimating a score far cheaper."""
        return

    def alone(self, candidate: int = 0, *, at_times: bool = False) -> "Family":
        width = self.width_at_times if at_times and self.width_at_times else self.width
        return Family([candidate], width, lambda queries: [self.forecast(queries)], self.searches)


class Family(NamedTuple):
    """Candidates that share work, such as one search: `forecasts` gives one for each in turn."""

    candidates: list[int]
    width: float
    forecasts: Callable[[Queries], Iterable[Forecast]]
    searches: bool = True
