"""Random survival forests, and the kernel that they learn."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np

from survneighbors.curves.estimator import Estimator, Family
from survneighbors.errors import InputError, counted, flag, one_of, whole_number
from survneighbors.methods.adjustable import ADJUST_CHECK, _Adjustable, adjusting
from survneighbors.methods.base import BY_ROW, Choice, Method, groups, optional, options
from survneighbors.risks.adjustment import fit_adjustment
from survneighbors.runtime.state import State
from survneighbors.selection.holdout import Trained, out_of_bag_holdout
from survneighbors.selection.plan import Plan
from survneighbors.selection.tunable import Grid, Screening
from survneighbors.selection.tuning import best_candidate
from survneighbors.table.sample import Sample
from survneighbors.trees.ensemble import Trees
from survneighbors.trees.forecasts import LEAF_MEANS, GrownForest
from survneighbors.trees.inbag import checked_inbag, inbag_by_cluster
from survneighbors.trees.leaf_sizes import (
    cut_back,
    default_min_leaf,
    leaf_against_bias,
    leaf_for_events,
    leaf_sizes,
    smallest_split,
)
from survneighbors.trees.nodes import Rules
from survneighbors.trees.saving import trees_from_state
from survneighbors.trees.training import ALL_THRESHOLDS, UNLIMITED_DEPTH, grow_forest

_FEWEST_TO_CHOOSE = 30

Self = TypeVar("Self", bound="_ForestMethod")


def _checked_thresholds(value: Any) -> int | str:
    return "all" if value == "all" else whole_number('thresholds, unless "all",', value)


def default_trees(subjects: int) -> int:
    return 500 if subjects <= 5_000 else 200 if subjects <= 100_000 else 100


@dataclass(frozen=True)
class _ForestMethod(Method):
    trees: Choice[int] | None = None
    max_depth: Choice[int | None] = None
    min_leaf: Choice[int] | None = None
    min_split: Choice[int] = 2
    max_features: Choice[int] | None = None
    thresholds: Choice[int | str] = 8
    bootstrap: Choice[bool] = True
    inbag: Any = field(default=None, kw_only=True, repr=False, compare=False, metadata=BY_ROW)

    _checks: ClassVar = {
        "trees": optional(partial(whole_number, "trees")),
        "max_depth": optional(partial(whole_number, "max_depth", least=0)),
        "min_leaf": optional(partial(whole_number, "min_leaf")),
        "min_split": partial(whole_number, "min_split", least=2),
        "max_features": optional(partial(whole_number, "max_features")),
        "thresholds": _checked_thresholds,
        "bootstrap": partial(flag, "bootstrap"),
    }
    _draws_subjects: ClassVar = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.inbag is not None:
            object.__setattr__(self, "inbag", checked_inbag(self.inbag))

    @classmethod
    def paper_grid(cls: type[Self]) -> Self:
        """The 28 candidates of Chen (2019): 50 to 200 trees, of depth 3 to 8 or unlimited."""
        depths = (3, 4, 5, 6, 7, 8, None)
        return cls(trees=(50, 100, 150, 200), max_depth=depths, min_leaf=3, thresholds="all")

    def _completed(self: Any, sample: Sample, plan: Plan) -> Grid:
        features = len(sample.features)
        if (self.max_features or 0) > features:
            raise InputError(
                f"max_features={self.max_features} is more than the "
                f"{counted(features, 'feature')}. Use at most {features}."
            )
        trees = default_trees(sample.subjects) if self.inbag is None else self.inbag.shape[1]
        completed = replace(
            self,
            trees=self.trees or trees,
            min_leaf=self.min_leaf or max(leaf_against_bias(sample), leaf_for_events(sample)),
            max_features=self.max_features or math.ceil(math.sqrt(features)),
        )
        return Grid([completed])

    def _grow(self: Any, sample: Sample, plan: Plan, share: float = 1.0) -> Trees:
        inbag = None
        if self.inbag is not None:
            inbag = inbag_by_cluster(self.inbag, sample, self.trees)
        elif not self.bootstrap:
            inbag = np.ones((self.trees, sample.clusters), np.uint8)
        rules = Rules(
            UNLIMITED_DEPTH if self.max_depth is None else self.max_depth,
            self.min_leaf,
            self.min_split,
            self.max_features,
            ALL_THRESHOLDS if self.thresholds == "all" else self.thresholds,
        )
        return grow_forest(sample, self.trees, rules, inbag, plan.seed, plan.workers, share)

    def _reading(self) -> Any:
        return LEAF_MEANS

    def warnings_about(self: Any, sample: Sample) -> Iterator[str]:
        needed, given = leaf_against_bias(sample), isinstance(self.min_leaf, int)
        shallow = self.max_depth is not None
        if given and not shallow and needed > max(default_min_leaf(sample), 2 * self.min_leaf):
            yield (
                "The weights differ between the subjects with and without an event, and leaves of "
                f"{self.min_leaf} then bias the risk. Pass min_leaf={needed} or more, or leave "
                "it out."
            )

    def _train_neighbors(self, sample: Sample, plan: Plan) -> Estimator:
        return GrownForest(sample, self._grow(sample, plan), self._reading())

    def _restore_neighbors(self, sample: Sample, plan: Plan, state: State) -> Estimator:
        return GrownForest(sample, trees_from_state(state, sample, plan.workers), self._reading())

    @classmethod
    def _neighbor_families(
        cls, candidates: list[Any], sample: Sample, plan: Plan
    ) -> Iterator[Family]:
        """Smaller and shallower forests are read off the largest and deepest."""

        def growth(method: Any) -> tuple[Any, ...]:
            names = ("min_leaf", "min_split", "max_features", "thresholds", "bootstrap")
            return tuple(getattr(method, name) for name in names)

        for numbers in groups(candidates, growth):
            members = [candidates[number] for number in numbers]
            depths = [member.max_depth for member in members]
            trees = max(member.trees for member in members)
            largest = replace(
                members[0], trees=trees, max_depth=None if None in depths else max(depths)
            )
            ensemble = largest._grow(sample, plan)
            for alike in groups(members, lambda member: (member.max_depth, member._reading())):
                first, sizes = members[alike[0]], [members[at].trees for at in alike]
                cut = ensemble if first.max_depth is None else ensemble.pruned(first.max_depth)
                forest = GrownForest(sample, cut, first._reading())
                forecasts = partial(forest.forecasts_by_size, sizes)
                yield Family([numbers[at] for at in alike], forest.width, forecasts)


@dataclass(frozen=True)
class Forest(_ForestMethod):
    """A random survival forest: the mean of the Kaplan-Meier and Nelson-Aalen curves of the
    leaves that a subject falls in. Trees split by the exact log-rank statistic.

    A list for any parameter but `inbag` gives its candidates.

    Args:
        trees: By default 500, then 200 above 5,000 subjects and 100 above 100,000.
        max_depth: By default unlimited.
        min_leaf: The fewest in-bag subjects in a leaf. By default the cube root of
            the number of subjects, and at least 3. It is more where events are rare, or where
            sampling weights go with the outcome.
        min_split: The fewest in-bag subjects in a node that is split.
        max_features: The features tried at each split; by default ⌈√features⌉.
        thresholds: The thresholds sampled for each feature, or `"all"`.
        bootstrap: Whether each tree gets a bootstrap sample of the subjects, or all of them.
        inbag: Counts of shape (table rows, trees), to use in place of bootstrap samples.
    """

    train_on, restore_from = _ForestMethod._train_neighbors, _ForestMethod._restore_neighbors

    @classmethod
    def train_families(cls, candidates: list[Any], sample: Sample, plan: Plan) -> Iterator[Family]:
        return cls._neighbor_families(candidates, sample, plan)

    can_answer: ClassVar = frozenset({"leaves", "conditional censoring", "competing risks"})


@dataclass(frozen=True)
class ForestKernel(_ForestMethod, _Adjustable):
    """The kernel estimator, with the kernel that a forest learns: Chen's adaptive kernel.

    It takes the parameters of `Forest`, and two more. Where `min_leaf` is left out, it is chosen
    by the out-of-bag scores of one forest, whose trees are cut back to each size in turn.

    Args:
        weighting: `"leaf"` weights a row by the mean of its share of the in-bag rows in the
            subject's leaves, which is randomForestSRC's `forest.wt`. `"proximity"`, the paper's,
            takes the share of trees in which the two meet. That favors large leaves, and so
            understates the risk of a rare event.
        adjust: As for `KNN`.
    """

    weighting: Choice[str] = "leaf"
    adjust: Choice[str | None] = None

    _checks: ClassVar = {
        **_ForestMethod._checks,
        "weighting": partial(one_of, "weighting", choices=("proximity", "leaf")),
        **ADJUST_CHECK,
    }
    can_answer: ClassVar = frozenset(
        {"leaves", "neighbors", "risk_sets", "conditional censoring", "competing risks"}
    )

    @classmethod
    def paper_grid(cls) -> "ForestKernel":
        """The 28 candidates of Chen (2019), with that paper's proximity weights."""
        return replace(super().paper_grid(), weighting="proximity")

    def screen_out_of_bag(self, sample: Sample, plan: Plan) -> Screening | None:
        """Larger leaves are tried while they do better, with the first of the other candidates."""
        out_of_bag = self.inbag is None and all(options(self.bootstrap))
        if self.min_leaf is not None or not out_of_bag or sample.clusters < _FEWEST_TO_CHOOSE:
            return None
        first = self.candidate_grid(sample, plan).candidates[0]
        # Large tables have large neighborhoods, whose scores few trees already settle.
        first = replace(first, trees=min(first.trees, max(50, 10**6 // sample.subjects)))
        ensemble, holdout = first._grow(sample, plan), out_of_bag_holdout(sample, plan)
        sizes = leaf_sizes(sample, first.min_leaf)
        # Leaves that tied rows keep from being split are larger than any size to choose from.
        if (
            GrownForest(sample, ensemble, "leaf").width
            > 6 * sizes[-1] * first.trees * len(sample) / sample.headcount
        ):
            return Screening("min_leaf", sizes[:1], np.full(1, np.nan))
        risks = fit_adjustment(first.adjust, sample, plan) if first.adjust else None
        scores = []
        for size in sizes:
            forest = GrownForest(
                sample,
                cut_back(ensemble, sample, smallest_split(size, first.min_leaf)),
                first.weighting,
            )
            scores.append(
                holdout.scores(
                    Trained(adjusting(forest.alone(), [risks]), sample), [plan.criterion]
                )[0, 0, 0]
            )
            if best_candidate(np.array(scores), plan) < len(scores) - 2:
                break
        return Screening("min_leaf", sizes[: len(scores)], np.array(scores))

    def _reading(self) -> Any:
        return self.weighting
