"""What every method shares: candidates from lists of values, and the choice among them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar, Union

import numpy as np
import polars as pl

from survneighbors.curves.estimator import Estimator, Family
from survneighbors.errors import InputError
from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.state import State
from survneighbors.selection.candidate_scores import describe_validation, score_candidates
from survneighbors.selection.plan import Plan
from survneighbors.table.counts import merged, separated
from survneighbors.table.frames import nullable
from survneighbors.table.sample import Sample

Value = TypeVar("Value")
Choice: TypeAlias = Union[Value, Sequence[Value]]  # noqa: UP007 (mypy rejects `|` here)
"""One value fixes a parameter; a list gives its candidates."""
Check = Callable[[Any], Any]

METHODS: dict[str, type["Method"]] = {}
"""The public methods, by the names that saved models and the command line use."""


class Grid(NamedTuple):
    candidates: list[Any]
    cut_short: dict[int, str] = {}  # noqa: RUF012 (never changed)
    """The candidates at which a bound ended the paper's grid, and that parameter's name."""


class Fitted(NamedTuple):
    method: "Method"
    estimator: Estimator
    selection: pl.DataFrame
    account: str
    """How the choice was made, in words."""
    recipe: "Method"
    """What repeats the whole fit on other rows, its tuning included."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Method(ABC):
    """A way to turn training rows into curves. Only its parameters are public."""

    _checks: ClassVar[dict[str, Check]] = {}
    """Each parameter that may have candidates, with a function that checks one value."""
    _structure: ClassVar[dict[str, Check]] = {}
    """Each parameter that names columns, and whose list is one value."""
    _answers: ClassVar[frozenset[str]] = frozenset()
    """What it can do that not every method can."""
    _draws_subjects: ClassVar[bool] = False
    """Whether it trains on random samples, and so needs a row for each subject of a count."""

    def __init_subclass__(cls) -> None:
        if not cls.__name__.startswith("_"):
            METHODS.setdefault(cls.__name__, cls)

    def __post_init__(self) -> None:
        for name, check in self._checks.items():
            given = getattr(self, name)
            if isinstance(given, Iterable) and not isinstance(given, str):
                if not (checked := tuple(dict.fromkeys(map(check, given)))):
                    raise InputError(f"{name} is an empty list. Give at least one value.")
            else:
                checked = check(given)
            object.__setattr__(self, name, checked)
        for name, check in self._structure.items():
            object.__setattr__(self, name, check(getattr(self, name)))

    @classmethod
    def _parameters(cls) -> list[str]:
        return [*cls._checks, *cls._structure]

    @property
    def _strata(self) -> tuple[str, ...]:
        """The columns that it takes for strata."""
        return ()

    @abstractmethod
    def _train(self, sample: Sample, plan: Plan) -> Estimator:
        """Train a method whose parameters each have one value, on rows with no missing value."""

    def _restore(self, sample: Sample, plan: Plan, state: State) -> Estimator:
        """Rebuild from a saved state, which is not to be trusted."""
        return self._train(sample, plan)

    def _completed(self, sample: Sample, plan: Plan) -> Grid:
        """The candidates that stand for this one, once defaults are filled in from the rows."""
        return Grid([self])

    @classmethod
    def _families(cls, candidates: list[Any], sample: Sample, plan: Plan) -> Iterator[Family]:
        for number, candidate in enumerate(candidates):
            yield candidate._train(sample, plan).alone(number)

    @classmethod
    def _rows(cls, sample: Sample) -> Sample:
        """What `_fit`, `_train` and `_restore` are to be given."""
        return separated(sample) if cls._draws_subjects else merged(sample)

    @property
    def _learns_distance(self) -> bool:
        """Each fold of a selection must then learn its own, and as few as can be are used."""
        return False

    def _doubts(self, sample: Sample) -> Iterable[str]:
        """Signs that the rows will mislead this method, though not every method."""
        return ()

    def _within(self, sample: Sample) -> "Method":
        """The nearest thing to this method that a part of its training rows allows."""
        return self

    def _label_rule(self, usual: str) -> str:
        """What becomes of a label that no training row had."""
        return usual

    def _adapt(self, plan: Plan) -> Plan:
        return plan

    def _fit(self, sample: Sample, plan: Plan) -> Fitted:
        complete = sample.imputed(sample)
        candidates, cut_short = self._grid(complete, plan)
        scores, best, account = np.full(1, np.nan), 0, ""
        doubts = []
        if len(candidates) > 1:
            scores = self._scores(candidates, sample, plan, [plan.criterion])[0]
            best = best_candidate(scores, plan)
            # The winner's score flatters it, so it is not quoted.
            account = (
                f"the best of {len(candidates)} candidates, by {plan.criterion} "
                f"in {describe_validation(sample, plan)}"
            )
            if np.isnan(scores).all():
                doubts.append(
                    f"No held-out rows could be scored by {plan.criterion}, so the last candidate "
                    "is used. Selection needs events, and follow-up before the horizon."
                )
        if name := cut_short.get(best):
            doubts.append(
                f"The best {name}, {getattr(candidates[best], name):g}, is the largest of a "
                f"default grid that was bounded for speed. Pass larger candidates as {name}=[...]."
            )
        selection = self._selection(candidates, scores, best, plan)
        chosen = candidates[best]
        estimator = chosen._train(complete, plan)
        # A choice made on a validation table has not seen the training rows' own outcomes.
        recipe = self if plan.validation is None else chosen
        return Fitted(chosen, estimator, selection, account, recipe, (*doubts, *estimator.warnings))

    def _best_by_each(self, criteria: Sequence[str], sample: Sample, plan: Plan) -> list["Method"]:
        """The best candidate under each criterion, from one cross-validation."""
        sample = self._rows(sample)
        candidates = self._grid(sample.imputed(sample), plan).candidates
        if len(candidates) == 1:
            return candidates * len(criteria)
        scores = self._scores(candidates, sample, plan, criteria)
        plans = (replace(plan, criterion=name) for name in criteria)
        return [candidates[best] for best in map(best_candidate, scores, plans)]

    def _scores(
        self, candidates: list[Any], sample: Sample, plan: Plan, criteria: Sequence[str]
    ) -> Floats:
        families = partial(self._families, candidates)
        return score_candidates(
            families, self._rows, len(candidates), sample, plan, criteria, self._learns_distance
        )

    def _selection(
        self, candidates: list[Any], scores: Floats, best: int, plan: Plan
    ) -> pl.DataFrame:
        parameters = [_parameter_column(name, candidates) for name in self._checks]
        selected = pl.Series("selected", np.arange(len(scores)) == best)
        return pl.DataFrame([*parameters, nullable(plan.criterion, scores), selected])

    def _grid(self, sample: Sample, plan: Plan) -> Grid:
        candidates: list[Any] = []
        cut_short: dict[int, str] = {}
        for values in product(*(options(getattr(self, name)) for name in self._checks)):
            method = replace(self, **dict(zip(self._checks, values, strict=True)))
            grid = method._completed(sample, plan)
            cut_short |= {len(candidates) + at: name for at, name in grid.cut_short.items()}
            candidates += grid.candidates
        return Grid(candidates, cut_short)

    def _require(self, ability: str) -> None:
        if ability not in self._answers:
            able = ", ".join(name for name, method in METHODS.items() if ability in method._answers)
            raise InputError(f"{type(self).__name__} has no {ability}. These methods do: {able}.")


def options(parameter: Any) -> tuple[Any, ...]:
    return parameter if isinstance(parameter, tuple) else (parameter,)


def optional(check: Check) -> Check:
    return lambda value: None if value is None else check(value)


def best_candidate(scores: Floats, plan: Plan) -> int:
    if np.isnan(scores).all():
        return len(scores) - 1
    losses = scores if plan.criterion == "ibs" else -scores
    # The first of those that differ by round-off, so that the unit of time cannot matter.
    return int(np.argmax(losses <= np.nanmin(losses) + 1e-12))


def groups(candidates: list[Any], key: Callable[[Any], Any]) -> Iterable[list[int]]:
    """The positions of the candidates that share a key."""
    found: dict[Any, list[int]] = {}
    for number, candidate in enumerate(candidates):
        found.setdefault(key(candidate), []).append(number)
    return found.values()


def plain(value: Any) -> Any:
    """A parameter's value as it is shown in a table."""
    if value is None or isinstance(value, int | float | str):
        return value
    return getattr(value, "__name__", None) or repr(value)


def _parameter_column(name: str, candidates: list[Any]) -> pl.Series:
    values = [plain(getattr(candidate, name)) for candidate in candidates]
    if any(isinstance(value, str) for value in values):
        values = [value if value is None else str(value) for value in values]
    return pl.Series(name, values, pl.Int64 if all(value is None for value in values) else None)
