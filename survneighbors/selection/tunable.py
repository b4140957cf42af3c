"""What selection, and the fit around it, must be told of a method."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from survneighbors.curves.estimator import Family
from survneighbors.runtime.arrays import Floats
from survneighbors.selection.plan import Plan
from survneighbors.table.counts import Separation, merged, separated
from survneighbors.table.missing import KEEP
from survneighbors.table.sample import Sample


class Needs(NamedTuple):
    """What a method asks of the fit."""

    subjects: bool = False
    """It trains on random samples, and so needs a row for each subject of a count."""
    strata: tuple[str, ...] = ()
    """The columns that it takes for strata."""
    few_folds: bool = False
    """Training is so costly that selection is to use as few folds as it can."""
    one_thread: bool = False
    any_label: bool = False
    """It can use a label that no training row had."""

    def rows(self, sample: Sample, separation: Separation | None = None) -> Sample:
        """Those that it is to be trained on."""
        return separated(sample, separation) if self.subjects else merged(sample)

    def label_rule(self, usual: str) -> str:
        """What becomes of a label that no training row had."""
        return KEEP if self.any_label else usual

    def plan(self, plan: Plan) -> Plan:
        return replace(plan, workers=replace(plan.workers, threads=1)) if self.one_thread else plan


class Grid(NamedTuple):
    candidates: list[Any]
    cut_short: dict[int, str] = {}  # noqa: RUF012 (never changed)
    """The candidates at which a bound ended the paper's grid, and that parameter's name."""
    parameters: tuple[str, ...] = ()
    """Those in which candidates can differ."""


class Screening(NamedTuple):
    """One parameter's values, scored out of bag, which is far cheaper than cross-validation."""

    parameter: str
    values: list[Any]
    scores: Floats


class Tunable(Protocol):
    @property
    def needs_of_fit(self) -> Needs: ...

    def candidate_grid(self, sample: Sample, plan: Plan) -> Grid: ...

    def train_families(
        self, candidates: list[Any], sample: Sample, plan: Plan
    ) -> Iterator[Family]: ...

    def screen_out_of_bag(self, sample: Sample, plan: Plan) -> Screening | None: ...
