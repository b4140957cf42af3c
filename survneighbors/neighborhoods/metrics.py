"""Metrics. Each says where it places the rows, and which compiled norm measures them there."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from survneighbors.errors import InputError
from survneighbors.neighborhoods import traversal
from survneighbors.neighborhoods.search import DistanceFunction, FunctionSearch, Search, TreeSearch
from survneighbors.neighborhoods.space import Directions, Placement, Space, feature_scales, spreads
from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.parallel import Workers
from survneighbors.runtime.state import State
from survneighbors.table.sample import Sample
from survneighbors.table.times import ROUND_OFF


class FeatureWeights(NamedTuple):
    """How much the standardized features count in a distance."""

    features: Floats
    log_risk: float | None = None


class Metric(ABC):
    is_learned = False
    """Whether it is learned from the outcomes, and so scales the features itself."""
    is_function = False
    """Whether it calls a user's function, which gets polars frames with the labels as given."""

    @abstractmethod
    def search(self, sample: Sample, scale: bool, seed: int, workers: Workers) -> Search: ...

    def restore(
        self, sample: Sample, scale: bool, seed: int, workers: Workers, state: State
    ) -> Search:
        """From the state of its search."""
        return self.search(sample, scale, seed, workers)

    @abstractmethod
    def feature_weights(self, search: Search, sample: Sample, scale: bool) -> FeatureWeights: ...


class Norm(Metric):
    """A compiled norm of the difference between two rows."""

    code: int
    level_height: float
    """Two levels' indicators of this height lie at the distance 1."""

    def reduced(self, distance: float) -> float:
        return distance

    def distances(self, reduced: Floats) -> Floats:
        return reduced

    def placement(self, sample: Sample, scale: bool) -> Placement:
        return Space.learn(sample, feature_scales(sample, scale), self.level_height)

    def search(self, sample: Sample, scale: bool, seed: int, workers: Workers) -> Search:
        return TreeSearch(sample, self.placement(sample, scale), self, seed)

    def feature_weights(self, search: Search, sample: Sample, scale: bool) -> FeatureWeights:
        spread = spreads(sample)
        return FeatureWeights((spread > 0).astype(np.float64) if scale else spread)


class Manhattan(Norm):
    code, level_height = traversal.SUM, 0.5


class Chebyshev(Norm):
    code, level_height = traversal.MAXIMUM, 1.0


class Euclidean(Norm):
    code, level_height = traversal.SUM_OF_SQUARES, 0.5**0.5

    def reduced(self, distance: float) -> float:
        return distance * distance

    def distances(self, reduced: Floats) -> Floats:
        return np.sqrt(reduced)


class Cosine(Norm):
    """Between unit vectors, 1 − cos is half the squared Euclidean distance."""

    code, level_height = traversal.SUM_OF_SQUARES, 0.5**0.5

    def reduced(self, distance: float) -> float:
        return 2 * distance

    def distances(self, reduced: Floats) -> Floats:
        # Parallel rows differ by the square of round-off, which is no distance.
        return np.where(reduced < ROUND_OFF**2, 0.0, reduced / 2)

    def placement(self, sample: Sample, scale: bool) -> Placement:
        space = Space.learn(sample, feature_scales(sample, scale), self.level_height)
        if not scale:
            return Directions(space, 0.0)
        mean = np.average(space.coordinates(sample.values), axis=0, weights=sample.weight)
        return Directions(space, mean)


class FunctionMetric(Metric):
    is_function = True

    def __init__(self, function: DistanceFunction) -> None:
        self._function = function

    def search(self, sample: Sample, scale: bool, seed: int, workers: Workers) -> Search:
        return FunctionSearch(sample, self._function, scale, seed)

    def feature_weights(self, search: Search, sample: Sample, scale: bool) -> FeatureWeights:
        raise no_feature_weights("Your own metric")


EUCLIDEAN = Euclidean()
NORMS: dict[str, Metric] = {
    "euclidean": EUCLIDEAN,
    "manhattan": Manhattan(),
    "chebyshev": Chebyshev(),
    "cosine": Cosine(),
}


def no_feature_weights(whose: str) -> InputError:
    return InputError(
        f'{whose} has no feature weights. Fit sn.KNN(metric="learned") for a distance that '
        "has. In Python, model.importance() tells which features any model uses."
    )
