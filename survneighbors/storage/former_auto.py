"""The blend that `Auto` was in format 1, kept so that those files predict what they did.

Its members are a forest kernel, k-NN on ranks, k-NN on ranks scaled by their Cox effects, and that
ridge Cox model of the features and their ranks.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from survneighbors.curves.blend import Blend, stored_shares
from survneighbors.curves.estimator import Estimator
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.proportional import MOST_JUMPS, stored_places
from survneighbors.curves.ranked_neighbors import RankedKNN, RankedSearch
from survneighbors.methods.base import Method
from survneighbors.methods.cox import Cox
from survneighbors.methods.forest import ForestKernel
from survneighbors.regression.terms import Terms
from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.state import State, stored
from survneighbors.selection.plan import Plan
from survneighbors.table.ranks import Ranks
from survneighbors.table.sample import Queries, Sample


class _Choices(NamedTuple):
    k: np.ndarray
    penalty: Floats
    emphasis: Floats
    """For each k-NN member, what each standardized rank is multiplied by."""
    shares: Floats

    @classmethod
    def stored_in(cls, state: State, sample: Sample) -> "_Choices":
        choices = cls(
            stored(state, "k", np.int64, (2,)),
            stored(state, "penalty", np.float64, ()),
            stored(state, "emphasis", np.float64, (2, len(sample.features))),
            stored_shares(state, 4),
        )
        if (
            (choices.emphasis < 0).any()
            or choices.emphasis.max() > 1
            or choices.k.max() > len(sample)
        ):
            raise ValueError("a k-NN member does not fit the training rows")
        return choices


@dataclass(frozen=True, eq=False)
class _FormerAuto(Method):
    """For such a model's own scores: the same blend, with its k, penalty and shares held."""

    choices: _Choices
    can_answer: ClassVar = frozenset({"conditional censoring"})

    def train_on(self, sample: Sample, plan: Plan) -> Estimator:
        ranks = Ranks.of(sample, 1)
        cox = _RankedCox(sample, ranks, float(self.choices.penalty), plan, None)
        effects = cox.effects()
        emphasis = np.stack([np.ones(len(effects)), effects / (effects.max() or 1.0)])
        forest = ForestKernel().candidate_grid(sample, plan).candidates[0].train_on(sample, plan)
        return _FormerBlend(sample, forest, cox, self.choices._replace(emphasis=emphasis), plan)


def holds_former_blend(state: State) -> bool:
    return "emphasis" in state


def former_recipe(state: State, sample: Sample) -> Method:
    return _FormerAuto(_Choices.stored_in(state, sample))


def restore_former_blend(sample: Sample, plan: Plan, state: State) -> Estimator:
    choices = _Choices.stored_in(state, sample)
    cox = _RankedCox(sample, Ranks.of(sample, 1), float(choices.penalty), plan, state)
    return _FormerBlend(
        sample, ForestKernel().restore_from(sample, plan, state), cox, choices, plan
    )


class _FormerBlend(Blend):
    def __init__(
        self, sample: Sample, forest: Estimator, cox: "_RankedCox", choices: _Choices, plan: Plan
    ) -> None:
        knns = [
            RankedKNN(RankedSearch(sample, cox.ranks, plan.seed, row), k)
            for k, row in zip(choices.k, choices.emphasis, strict=True)
        ]
        super().__init__(sample, [forest, *knns, cox], choices.shares)
        self._choices = choices

    def state(self) -> State:
        return self.members[0].state() | self.members[-1].state() | self._choices._asdict()


class _RankedCox(Estimator):
    sample: Sample
    width = float(MOST_JUMPS)

    def __init__(
        self, sample: Sample, ranks: Ranks, penalty: float, plan: Plan, state: State | None
    ) -> None:
        self.ranks = ranks
        self._origins = np.append(np.arange(len(sample.features)), ranks.positions)
        # A Cox model reads weights as counts. At a mean of 1 their scale does not matter, and
        # dividing by the largest first makes equal ones exactly 1.
        weight = sample.weight / sample.weight.max()
        self.sample = replace(
            sample,
            features=tuple(sample.features[position] for position in self._origins),
            values=self._widened(sample.values),
            weight=weight / weight.mean(),
            robust=False,
        )
        if state is None:
            self._fit = Cox(penalty).train_on(self.sample, plan)
            self._fit.coarsen()
        else:
            terms = Terms.learn(self.sample, penalized=True).state()
            self._fit = Cox(penalty).restore_from(self.sample, plan, state | terms)
            self._fit.coarsen(stored_places(sample, state))

    def _widened(self, values: Floats) -> Floats:
        return np.hstack([values, self.ranks.of_numbers(values)])

    def forecast(self, queries: Queries) -> Forecast:
        return self._fit.forecast(queries._replace(values=self._widened(queries.values)))

    def state(self) -> State:
        return {"beta": self._fit.beta.ravel(), "places": self._fit.event_places}

    def effects(self) -> Floats:
        """The standard deviation of each feature's part in the linear predictor."""
        terms = self._fit.terms
        parts = terms.matrix(self.sample.values) * self._fit.beta[0]
        origins = self._origins[terms.positions]
        features = range(self._origins.max() + 1)
        return np.array([parts[:, origins == feature].sum(axis=1).std() for feature in features])
