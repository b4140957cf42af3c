"""What files up to format 3 left to be worked out on loading, by the rules of their releases.

The numbers here must never change, and must not be those of a new fit. Where a rule's form
changes, its old form moves into this file.
"""

from functools import cache, partial
from typing import Any

import numpy as np
import polars as pl

from survneighbors.curves.proportional import spaced_event_places
from survneighbors.curves.ranking import Ranking
from survneighbors.methods.auto import Auto
from survneighbors.methods.base import Method
from survneighbors.methods.cox import Cox
from survneighbors.regression import cox_structure
from survneighbors.regression.terms import Terms
from survneighbors.risks.boosting.bins import Bins
from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.state import State, part_of
from survneighbors.storage.former_auto import holds_former_blend
from survneighbors.storage.rowless.outline import StoredOutline
from survneighbors.table.columns import Columns, describe_features, read_sample
from survneighbors.table.counts import Separation, divisible, parts_a_row, separated
from survneighbors.table.missing import often_blank
from survneighbors.table.sample import Outline, Sample
from survneighbors.tails.window import Window, WindowRule, last_early_place
from survneighbors.trees.intervals import even_ends


def blanks(frame: pl.DataFrame, columns: Columns) -> list[int]:
    if columns.missing != "learn":
        return []
    sample = read_sample(frame, columns, describe_features(frame, columns))
    return often_blank(sample, _blanks_needed)


def whole_state(method: Method, sample: Sample, state: State) -> State:
    """`sample` has the table's rows, with their missing values filled."""
    separation = Separation(parts_a_row(sample, 20, 100_000), divisible(sample, 20))
    # Most models of a table of counts never drew its subjects, who may be very many.
    subjects = cache(partial(separated, sample, separation))
    added: State = {}
    for prefix in ("", "adjust.", "distance."):
        found = separation.state()
        if f"{prefix}ridge" in state:
            found |= _of_linear_risks(subjects())
        added |= {prefix + name: array for name, array in found.items()}
    if boosted := [
        name.removesuffix("intercepts") for name in state if name.endswith("intercepts")
    ]:
        bins = _bins(subjects()).state()
        added |= {prefix + name: array for prefix in boosted for name, array in bins.items()}
    if isinstance(method, Auto):
        added |= _of_default(subjects(), state)
    if isinstance(method, Cox):
        added |= _terms(method, sample).state()
    rows = subjects() if method.needs_of_fit.subjects else sample
    return state | added | _of_times(rows, state)


def state_without_rows(description: dict[str, Any], state: State) -> State:
    state = state | {"outline.steps": np.array([512, 2048], np.int64)}
    if "ridge" in state:
        state["normal_scores"] = _normal_scores()
    return state | _of_times(StoredOutline(description, part_of("outline", state)), state)


def _of_times(sample: Outline, state: State) -> State:
    ranking = Ranking.learn(sample, max(30, 0.05 * sample.tied_events.sum()), 0.5).state()
    if "tail" not in state:
        return ranking
    return ranking | Window(last_early_place(sample, WindowRule(30, 0.25, 3, 16)), 0.5).state()


def _blanks_needed(subjects: float) -> float:
    return max(min(10, 0.05 * subjects), 1)


def _normal_scores() -> Floats:
    return np.linspace(-3, 3, 121)


def _of_linear_risks(subjects: Sample) -> State:
    stride = 1 if len(subjects) <= 5000 else len(subjects) // 1000
    return {"rank_stride": np.array(stride, np.int64), "normal_scores": _normal_scores()}


def _bins(subjects: Sample) -> Bins:
    values = subjects.values[:: len(subjects) // 50_000 + 1]
    count = min(1024, int(6 * len(values) ** 0.5), len(values) // 4 + 2)
    return Bins.at_quantiles(subjects.features, values, count)


def _of_default(subjects: Sample, state: State) -> State:
    places = spaced_event_places(subjects, 1024, 0.01)
    if holds_former_blend(state):
        return {"places": places}
    intervals = int(np.clip(subjects.event.sum() ** 0.5 / 4, 1, 12))
    grown = max(3, round(subjects.headcount ** (1 / 3)), round(subjects.headcount**0.5 / 3))
    leaves = state["sizes"][:2]
    return {
        "places": places,
        "interval_ends": even_ends(subjects, places, intervals),
        "prior_rows": np.array(1.0),
        "smallest_splits": np.where(leaves == grown, 0, 3 * leaves),
    }


def _terms(method: Cox, sample: Sample) -> Terms:
    percentiles = np.array([0.05, 0.35, 0.65, 0.95])
    return Terms.learn(
        sample,
        penalized=bool(method.penalty),
        knots=cox_structure.knots(sample, method.splines, shares=percentiles),
        pairs=cox_structure.pair_positions(sample, method.interactions),
        fewest_blanks=_blanks_needed(sample.copies.sum()),
    )
