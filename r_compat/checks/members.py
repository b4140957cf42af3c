"""What R is told of `Auto`'s members: the choices and relative risks that it cannot know."""

from typing import Any

import polars as pl

import survneighbors as sn
from survneighbors.curves.estimator import Estimator
from survneighbors.errors import Notices
from survneighbors.methods.former_auto import holds_former_blend


def is_former_blend(model: sn.Model) -> bool:
    return holds_former_blend(model._predictor.estimator.state())


def blend_for_r(model: sn.Model, queries: pl.DataFrame) -> dict[str, Any]:
    table = model.selection
    if is_former_blend(model):
        choices = {name: table[name].drop_nulls().to_numpy() for name in ("k", "penalty")}
        return choices | {"shares": table["share"].to_numpy()}
    blend: Any = model._predictor.estimator
    members = [
        {"k": k, "forest": "forest" in name, **log_risks(model, member, queries)}
        for (name, k), member in zip(table["member", "k"].rows(), blend.members, strict=True)
    ]
    return {"members": members, "shares": table["share"].to_numpy()}


def log_risks(model: sn.Model, estimator: Estimator, queries: pl.DataFrame) -> dict[str, Any]:
    if estimator.risks is None:
        return {"log_risk": None}
    asked = model._predictor.request(queries.get_columns(), Notices()).queries
    return {
        "log_risk": estimator.risks.held_out.T,
        "query_log_risk": estimator.risks.log_risk(asked).T,
    }
