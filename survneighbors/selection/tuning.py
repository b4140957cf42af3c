"""Choosing among a method's candidates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from survneighbors.runtime.arrays import Floats
from survneighbors.selection.candidate_scores import describe_validation, score_candidates
from survneighbors.selection.plan import Plan
from survneighbors.selection.tunable import Tunable
from survneighbors.table.frames import nullable
from survneighbors.table.sample import Sample


class Tuning(NamedTuple):
    chosen: Any
    """The candidate, whose parameters each have one value."""
    recipe: Any
    """The method that repeats the whole choice on other rows."""
    parameters: tuple[str, ...]
    table: pl.DataFrame
    account: str
    """How the choice was made, in words."""
    warnings: tuple[str, ...]


def tune(method: Tunable, sample: Sample, complete: Sample, plan: Plan) -> Tuning:
    """`complete` is the sample with its missing values filled. Each fold fills its own."""
    if (screening := method.screen_out_of_bag(complete, plan)) is None:
        return _by_validation(method, sample, complete, plan)
    name, values, scores = screening
    best = best_candidate(scores, plan)
    tuning = _by_validation(_with(method, name, values[best]), sample, complete, plan)
    if len(tuning.table) == 1:
        candidates = [_with(tuning.chosen, name, value) for value in values]
        tuning = tuning._replace(table=_table(tuning.parameters, candidates, scores, best, plan))
    judged = "out-of-bag" if plan.validation is None else "validation"
    account = f"{name} among {len(values)} sizes, by {judged} {plan.criterion}"
    return tuning._replace(
        account="; then ".join(filter(None, [account, tuning.account])),
        recipe=method if plan.validation is None else tuning.recipe,
    )


def _with(method: Any, name: str, value: Any) -> Any:
    return replace(method, **{name: value})


def _by_validation(method: Tunable, sample: Sample, complete: Sample, plan: Plan) -> Tuning:
    candidates, cut_short, parameters = method.candidate_grid(complete, plan)
    scores, best, account = np.full(1, np.nan), 0, ""
    warnings = []
    if len(candidates) > 1:
        scores = score_candidates(method, candidates, sample, plan, [plan.criterion])[0]
        best = best_candidate(scores, plan)
        # The winner's score flatters it, so it is not quoted.
        account = (
            f"the best of {len(candidates)} candidates, by {plan.criterion} "
            f"in {describe_validation(sample, plan)}"
        )
        if np.isnan(scores).all():
            warnings.append(
                f"No held-out rows could be scored by {plan.criterion}, so the last candidate "
                "is used. Selection needs events, and follow-up before the horizon."
            )
    chosen = candidates[best]
    if name := cut_short.get(best):
        warnings.append(
            f"The best {name}, {getattr(chosen, name):g}, is the largest of a "
            f"default grid that was bounded for speed. Pass larger candidates as {name}=[...]."
        )
    # A choice made on a validation table has not seen the training rows' own outcomes.
    recipe = method if plan.validation is None else chosen
    table = _table(parameters, candidates, scores, best, plan)
    return Tuning(chosen, recipe, parameters, table, account, tuple(warnings))


def best_by_each(method: Tunable, criteria: Sequence[str], sample: Sample, plan: Plan) -> list[Any]:
    """The best candidate under each criterion, from one cross-validation."""
    sample = method.needs_of_fit.rows(sample)
    candidates = method.candidate_grid(sample.imputed(sample), plan).candidates
    if len(candidates) == 1:
        return candidates * len(criteria)
    scores = score_candidates(method, candidates, sample, plan, criteria)
    plans = (replace(plan, criterion=name) for name in criteria)
    return [candidates[best] for best in map(best_candidate, scores, plans)]


def best_candidate(scores: Floats, plan: Plan) -> int:
    if np.isnan(scores).all():
        return len(scores) - 1
    losses = scores if plan.criterion == "ibs" else -scores
    # The first of those that differ by round-off, so that the unit of time cannot matter.
    return int(np.argmax(losses <= np.nanmin(losses) + 1e-12))


def _table(
    parameters: Sequence[str], candidates: list[Any], scores: Floats, best: int, plan: Plan
) -> pl.DataFrame:
    columns = [_parameter_column(name, candidates) for name in parameters]
    selected = pl.Series("selected", np.arange(len(scores)) == best)
    return pl.DataFrame([*columns, nullable(plan.criterion, scores), selected])


def as_shown(value: Any) -> Any:
    """A parameter's value as it is shown in a table."""
    if value is None or isinstance(value, int | float | str):
        return value
    return getattr(value, "__name__", None) or repr(value)


def _parameter_column(name: str, candidates: list[Any]) -> pl.Series:
    values = [as_shown(getattr(candidate, name)) for candidate in candidates]
    if any(isinstance(value, str) for value in values):
        values = [value if value is None else str(value) for value in values]
    return pl.Series(name, values, pl.Int64 if all(value is None for value in values) else None)
