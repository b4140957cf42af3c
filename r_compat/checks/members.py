"""What R is told and cannot know: risks, a learned distance, leaves, and `Auto`'s choices."""

from typing import Any

import numpy as np
import polars as pl

import survneighbors as sn
from r_compat.checks.case import Case
from survneighbors.curves.estimator import Estimator
from survneighbors.curves.proportional import coarse_places
from survneighbors.model.model import predictor_of
from survneighbors.neighborhoods.learned import LearnedSearch
from survneighbors.predict.requests import by_row
from survneighbors.runtime.arrays import owners
from survneighbors.storage.former_auto import holds_former_blend
from survneighbors.table.features import source_columns
from survneighbors.table.sample import Queries
from survneighbors.trees.intervals import IntervalKernel


def is_former_blend(model: sn.Model) -> bool:
    return holds_former_blend(predictor_of(model).estimator.state())


def blend_for_r(case: Case, queries: pl.DataFrame) -> dict[str, Any]:
    table, sample = case.model.selection, case.predictor.sample
    shared = {"shares": table["share"].to_numpy(), "jumps": sample.grid[coarse_places(sample)]}
    if is_former_blend(case.model):
        return shared | {name: table[name].drop_nulls().to_numpy() for name in ("k", "penalty")}
    blend: Any = case.predictor.estimator
    members = [
        {"k": k, **_member(case, member, k, queries), **log_risks(case, member, queries)}
        for k, member in zip(table["k"], blend.members, strict=True)
    ]
    return shared | {"members": members}


def _member(case: Case, member: Estimator, k: int | None, queries: pl.DataFrame) -> dict[str, Any]:
    if isinstance(member, IntervalKernel):
        ends = member.sample.grid[np.flatnonzero(np.diff(member.sums.interval)) - 1]
        return leaves(case, member, queries) | {"interval_ends": ends}
    drawn = np.zeros((len(queries), len(case.subject_rows()[1])))
    if k is not None:
        found = member.forecast(_asked(case, queries)).neighborhoods
        rows = found.rows if case.separated else case.predictor.sample.position[found.rows]
        drawn[owners(found.offsets), rows] = 1
    return {"leaves": None, "interval_ends": np.empty(0), "drawn": drawn}


def leaves(case: Case, forest: Estimator, queries: pl.DataFrame) -> dict[str, Any]:
    own = case.predictor.sample.queries(left_out=True) if case.separated else _asked(case, None)
    found, inbag = forest.leaves(own)
    return {
        "leaves": found,
        "inbag": inbag,
        "query_leaves": forest.leaves(_asked(case, queries))[0],
    }


def log_risks(case: Case, estimator: Estimator, queries: pl.DataFrame) -> dict[str, Any]:
    if estimator.risks is None:
        return {"log_risk": None}
    return {
        "log_risk": estimator.risks.held_out.T,
        "query_log_risk": estimator.risks.log_risk(_asked(case, queries)).T,
    }


def learned_distance(case: Case, queries: pl.DataFrame) -> dict[str, Any]:
    """The features' weights are those that `feature_weights` shows."""
    predictor = case.predictor
    if not isinstance(search := predictor.estimator.neighbor_search, LearnedSearch):
        return {}
    distance = search.distance
    sample = predictor.sample
    risks = distance.risks
    shown = dict(case.model.feature_weights().rows())
    weights = np.array([shown[name] for name in case.model.columns.features])
    places, asked = distance.places(sample), risks.by_fold(_asked(case, queries).values)
    by_kind = zip(distance.emphasis[0, len(sample.features) :], risks.held_out, asked, strict=True)
    learned = {
        "weights": weights[source_columns(sample.features)],
        "fold": risks.folds.of_row[places],
        "risks": [
            {"weight": float(v), "rows": own[places], "queries": new} for v, own, new in by_kind
        ],
    }
    return {"learned": learned}


def _asked(case: Case, rows: pl.DataFrame | None) -> Queries:
    return by_row(case.predictor, rows).request.queries
