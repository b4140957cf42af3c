"""What every method shares: its parameters, and its candidates from lists of values."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar, Union

import polars as pl

from survneighbors.curves.estimator import Estimator, Family
from survneighbors.errors import InputError
from survneighbors.runtime.state import State
from survneighbors.selection.plan import Plan
from survneighbors.selection.tunable import Grid, Needs, Screening
from survneighbors.table.sample import Sample

Value = TypeVar("Value")
Choice: TypeAlias = Union[Value, Sequence[Value]]  # noqa: UP007 (mypy rejects `|` here)
"""One value fixes a parameter; a list gives its candidates."""
Check = Callable[[Any], Any]

METHODS: dict[str, type["Method"]] = {}
"""The public methods, by the names that saved models and the command line use."""
BY_ROW = {"by row": True}
"""The metadata of a parameter that has an entry for each row of the table."""
_FORMER_NAMES = {
    "can_answer": "_answers",
    "train_on": "_train",
    "restore_from": "_restore",
    "train_families": "_families",
    "warnings_about": "_doubts",
}
"""A method that a user wrote for an earlier release overrides and calls the hooks by these."""


class OwnChoices(NamedTuple):
    """What a method chose for itself while it trained."""

    account: str = ""
    table: pl.DataFrame | None = None
    settings: dict[str, Any] | None = None
    """If given, these two stand in place of the candidates' table and of the chosen parameters."""


@dataclass(frozen=True)
class Method(ABC):
    """A way to turn training rows into curves. Only its parameters, the fields, are public.

    The hooks have long names, so that none is likely to be a parameter's.
    """

    can_answer: ClassVar[frozenset[str]] = frozenset()
    """What it can do that not every method can."""
    _checks: ClassVar[dict[str, Check]] = {}
    """Each parameter that may have candidates, with a function that checks one value."""
    _structure: ClassVar[dict[str, Check]] = {}
    """Each parameter that names columns, and whose list is one value."""
    _draws_subjects: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        _with_both_names(cls)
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

    @property
    def needs_of_fit(self) -> Needs:
        return Needs(subjects=self._draws_subjects)

    @abstractmethod
    def train_on(self, sample: Sample, plan: Plan) -> Estimator:
        """Train a method whose parameters each have one value, on rows with no missing value."""

    def restore_from(self, sample: Sample, plan: Plan, state: State) -> Estimator:
        """Rebuild from a saved state, which is not to be trusted."""
        return self.train_on(sample, plan)

    def own_choices(self, trained: Estimator, plan: Plan) -> OwnChoices:
        return OwnChoices()

    def warnings_about(self, sample: Sample) -> Iterable[str]:
        """Signs that the rows will mislead this method, though not every method."""
        return ()

    def candidate_grid(self, sample: Sample, plan: Plan) -> Grid:
        candidates: list[Any] = []
        cut_short: dict[int, str] = {}
        for values in product(*(options(getattr(self, name)) for name in self._checks)):
            method = replace(self, **dict(zip(self._checks, values, strict=True)))
            grid = method._completed(sample, plan)
            cut_short |= {len(candidates) + at: name for at, name in grid.cut_short.items()}
            candidates += grid.candidates
        return Grid(candidates, cut_short, tuple(self._checks))

    def _completed(self, sample: Sample, plan: Plan) -> Grid:
        """The candidates that stand for this one, once defaults are filled in from the rows."""
        return Grid([self])

    @classmethod
    def train_families(cls, candidates: list[Any], sample: Sample, plan: Plan) -> Iterator[Family]:
        """The trained candidates, in groups that share their work."""
        for number, candidate in enumerate(candidates):
            yield candidate.train_on(sample, plan).alone(number)

    def screen_out_of_bag(self, sample: Sample, plan: Plan) -> Screening | None:
        """Scores by which one parameter is settled before the grid is made."""
        return None

    def limited_to(self, sample: Sample) -> "Method":
        """The nearest thing to this method that a part of its training rows allows."""
        return self


def _with_both_names(kind: type) -> None:
    """Each hook that the class or a plain mixin defines under one name gets the other too."""
    for names in _FORMER_NAMES.items():
        owner, name = next((c, name) for c in kind.__mro__ for name in names if name in vars(c))
        if owner is kind or not issubclass(owner, Method):
            for each in names:
                setattr(kind, each, vars(owner)[name])


_with_both_names(Method)


def parameters(method: Method) -> dict[str, Any]:
    return {each.name: getattr(method, each.name) for each in fields(method) if each.init}


def parameters_by_row(method: Method) -> dict[str, Any]:
    """Those that were given, and have an entry for each row of the table."""
    found = {f.name: getattr(method, f.name) for f in fields(method) if f.metadata == BY_ROW}
    return {name: value for name, value in found.items() if value is not None}


def checked_parameters(kind: type[Method]) -> list[str]:
    """Only these are offered by the command line and by R, whose values need checking."""
    return [*kind._checks, *kind._structure]


def names_columns(kind: type[Method], parameter: str) -> bool:
    return parameter in kind._structure


def require(method: Method, ability: str) -> None:
    if ability not in method.can_answer:
        able = ", ".join(
            sorted(name for name, kind in METHODS.items() if ability in kind.can_answer)
        )
        raise InputError(f"{type(method).__name__} has no {ability}. These methods do: {able}.")


def options(parameter: Any) -> tuple[Any, ...]:
    return parameter if isinstance(parameter, tuple) else (parameter,)


def optional(check: Check) -> Check:
    return lambda value: None if value is None else check(value)


def groups(candidates: list[Any], key: Callable[[Any], Any]) -> Iterable[list[int]]:
    """The positions of the candidates that share a key."""
    found: dict[Any, list[int]] = {}
    for number, candidate in enumerate(candidates):
        found.setdefault(key(candidate), []).append(number)
    return found.values()
