"""What R is told and cannot know: relative risks, and `Auto`'s choices."""

from typing import Any

import numpy as np
import polars as pl

import survneighbors as sn
from survneighbors.curves.estimator import Estimator
from survneighbors.methods.former_auto import holds_former_blend
from survneighbors.model.requests import by_row
from survneighbors.trees.intervals import IntervalKernel


def is_former_blend(model: sn.Model) -> bool:
    return holds_former_blend(model._predictor.estimator.state())


def blend_for_r(model: sn.Model, queries: pl.DataFrame) -> dict[str, Any]:
    table = model.selection
    if is_former_blend(model):
        choices = {name: table[name].drop_nulls().to_numpy() for name in ("k", "penalty")}
        return choices | {"shares": table["share"].to_numpy()}
    blend: Any = model._predictor.estimator
    members = [
        {"k": k, **_leaves(model, member, queries), **log_risks(model, member, queries)}
        for k, member in zip(table["k"], blend.members, strict=True)
    ]
    return {"members": members, "shares": table["share"].to_numpy()}


def _leaves(model: sn.Model, member: Estimator, queries: pl.DataFrame) -> dict[str, Any]:
    if not isinstance(member, IntervalKernel):
        return {"leaves": None, "interval_ends": np.empty(0)}
    leaves, inbag = member.leaves(by_row(model._predictor, None).request.queries)
    query_leaves = member.leaves(by_row(model._predictor, queries).request.queries)[0]
    ends = member.sample.grid[np.flatnonzero(np.diff(member.sums.interval)) - 1]
    return {"leaves": leaves, "inbag": inbag, "query_leaves": query_leaves, "interval_ends": ends}


def log_risks(model: sn.Model, estimator: Estimator, queries: pl.DataFrame) -> dict[str, Any]:
    if estimator.risks is None:
        return {"log_risk": None}
    asked = by_row(model._predictor, queries).request.queries
    return {
        "log_risk": estimator.risks.held_out.T,
        "query_log_risk": estimator.risks.log_risk(asked).T,
    }
