"""The default without rows. Its k-NN member is left out, and the others share its part."""

from typing import cast

import numpy as np
import polars as pl

from survneighbors.curves.blend import stored_shares
from survneighbors.curves.cross_fitted import CrossFittedHazards
from survneighbors.curves.estimator import Estimator
from survneighbors.errors import InputError
from survneighbors.fitting.fitted import Fitted
from survneighbors.regression.cross_fitting import EqualRisks
from survneighbors.risks.blend import MEMBERS, AutoBlend, RiskBlend, listed
from survneighbors.risks.boosting.ensemble import BoostedRisks
from survneighbors.risks.splines import STEP, normal_shares
from survneighbors.risks.stack import BOOSTING, restore_folds, restore_start
from survneighbors.runtime.arrays import Floats, offsets_of
from survneighbors.runtime.state import State, part_of, prefixed, stored, stored_offsets
from survneighbors.storage.rowless.boosted import StoredBoosting, boosted_state
from survneighbors.storage.rowless.hazards import StoredRiskHazards, baseline_state
from survneighbors.storage.rowless.kernels import kernel_state, stored_kernel
from survneighbors.storage.rowless.outline import StoredOutline
from survneighbors.storage.rowless.source import Source
from survneighbors.table.outliers import Limits
from survneighbors.table.ranks import Ranks

_MOST_RANKS = 200


def shares_without_rows(blend: AutoBlend) -> Floats:
    shares = blend.choices.shares * (np.array(MEMBERS) != "k-NN")
    return shares / shares.sum()


def default_state(source: Source, blend: AutoBlend) -> State:
    (risks, start), shares = blend.stacked, shares_without_rows(blend)
    ridge, splines, trees = start.parts
    cox, overall = CrossFittedHazards(risks), CrossFittedHazards(EqualRisks(risks.folds))
    parts = {
        "trees": boosted_state(source, cast(BoostedRisks, trees), BOOSTING.min_leaf),
        "boosted": boosted_state(source, risks, BOOSTING.min_leaf),
        "baseline": baseline_state(source, cox, 1),
        "overall": baseline_state(source, overall, 1),
        "adjusted": kernel_state(source, blend.adjusted.ensemble, cox),
    }
    if shares[MEMBERS.index("forest kernel")]:
        parts["plain"] = kernel_state(source, blend.members[1].ensemble, overall)  # type: ignore[attr-defined]
    state = _linear_state(source, ridge.state() | splines.state())
    del state["rank_stride"]
    for name, part in parts.items():
        state |= prefixed(name, part)
    return state | {"weights": start.weights, "shares": shares}


def _linear_state(source: Source, whole: State) -> State:
    """The ridge and the splines, with rounded limits, ranks and steps."""
    sample, state = source.sample, {name: each.copy() for name, each in whole.items()}
    limits, ranks = Limits(*state["limits"]), Ranks.restore(sample, whole)
    for at in np.flatnonzero(sample.is_numeric).tolist():
        scale = source.scale(at)
        for row, side in zip(limits[:4], (-1, 1, -1, 1), strict=True):
            row[at] = scale.beyond(row[at], side)
        limits.median[at] = limits.median[at] and scale.near(limits.median[at])
    # Both count a number from its lower limit.
    moved = (whole["limits"][0] - limits.low)[[len(each.levels) <= 2 for each in sample.features]]
    for name in ("ridge_scaling", "spline_scaling"):
        center, factor = state[name][:, : len(moved)]
        center[:] = np.where(factor > 0, center + moved, 0)
    (first, second), (knot, beta) = state["spline_factors"], state["spline_numbers"]
    knot[beta == 0] = 0
    tables, scores = [], state["normal_scores"]
    shares = normal_shares(scores)
    for column, at in enumerate(ranks.positions.tolist()):
        exact = np.array([ranks.values, ranks.ranks])[
            :, ranks.offsets[column] : ranks.offsets[column + 1]
        ]
        tables.append(table := _rounded_ranks(source, at, exact[0], exact[1], limits))
        steps = (second == STEP) & (first == 1 + len(moved) + column) & (beta != 0)
        values = np.interp(np.interp(knot[steps], scores, shares) * len(sample), *exact[::-1])
        cuts = source.scale(at).snapped(values)
        knot[steps] = np.interp(np.interp(cuts, *table) / len(sample), shares, scores)
    return state | {
        "ranked": ranks.positions,
        "rank_offsets": offsets_of(np.array([each.shape[1] for each in tables], np.int64)),
        "ranks": np.hstack([np.empty((2, 0)), *tables]),
    }


def _rounded_ranks(
    source: Source, at: int, values: Floats, ranks: Floats, limits: Limits
) -> Floats:
    """At the shared values, some cuts and the limits, as (2, points)."""
    scale = source.scale(at)
    heaps = np.intersect1d(scale.heaps, values)
    others = np.append(
        scale.cuts(scale.spaced_gaps(_MOST_RANKS)), [limits.low[at], limits.high[at]]
    )
    points, first = np.unique([*map(scale.near, heaps), *others], return_index=True)
    found = np.interp(np.append(heaps, others), values, ranks)[first]
    inside = (points >= limits.low[at]) & (points <= limits.high[at])
    return np.array([points, np.round(2 * found) / 2])[:, inside]


def stored_default(outline: StoredOutline, state: State) -> Estimator:
    folds = restore_folds(outline, 0, state)
    shares = stored_shares(state, len(MEMBERS))
    trees = StoredBoosting(folds, part_of("trees", state))
    start = restore_start(folds, _stored_ranks(outline, state), trees, state)
    risks = StoredBoosting(folds, part_of("boosted", state), start)
    cox = StoredRiskHazards(outline, part_of("baseline", state), 1, risks)
    overall = StoredRiskHazards(outline, part_of("overall", state), 1, EqualRisks(folds))
    has_adjusted, has_plain, has_knn, has_cox, has_overall = shares > 0
    if has_knn or not has_adjusted:
        raise ValueError("the members are not those of a model without rows")
    others: list[Estimator] = [stored_kernel(overall, part_of("plain", state))] if has_plain else []
    others += [cox] * int(has_cox) + [overall] * int(has_overall)
    blend = RiskBlend(stored_kernel(cox, part_of("adjusted", state)), others, shares[shares > 0])
    blend.interval_refusal = blend.adjusted.interval_refusal
    return blend


def _stored_ranks(outline: StoredOutline, state: State) -> Ranks:
    positions = stored(state, "ranked", np.int64, (len(state["ranked"]),))
    offsets = stored_offsets(state, "rank_offsets", len(positions), state["ranks"].shape[1])
    if (
        not np.isin(positions, np.flatnonzero(outline.is_numeric)).all()
        or not np.diff(offsets).all()
    ):
        raise ValueError("the ranks are not those of the features")
    values, ranks = stored(state, "ranks", np.float64, (2, offsets[-1]))
    return Ranks(positions, offsets, values, ranks)


def refuse_former_blend(estimator: Estimator) -> None:
    if not isinstance(estimator, AutoBlend):
        raise InputError("This default of the first release rests on its rows. Fit it again.")


def default_choices(_: Fitted, summed_up: Fitted) -> tuple[pl.DataFrame, str]:
    shares = shares_without_rows(cast(AutoBlend, summed_up.estimator))
    share = pl.col("member").replace_strict(MEMBERS, shares)
    table = summed_up.selection.with_columns(share=share).filter(pl.col("share") > 0)
    return table, f"{listed(MEMBERS, shares)};{summed_up.account.partition(';')[2]}"
