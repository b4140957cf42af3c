"""Tables of what particular methods learn: leaves, coefficients and a distance's weights."""

import math
from typing import Any

import numpy as np
import polars as pl

from survneighbors.curves.uncertainty import normal_margin
from survneighbors.errors import InputError
from survneighbors.model.predictor import Predictor
from survneighbors.model.requests import by_row
from survneighbors.neighborhoods.space import spreads
from survneighbors.runtime.arrays import ratio
from survneighbors.table.features import source_columns
from survneighbors.table.frames import Table, gather, nullable


def leaves(predictor: Predictor, data: Table | None) -> pl.DataFrame:
    predictor.method._require("leaves")
    request, labels = by_row(predictor, data)
    leaves, inbag = predictor.estimator.leaves(request.queries)
    rows, trees = leaves.shape
    if data is None and (sample := predictor.sample).frequencies:
        # Each subject of a counted row is drawn by itself.
        draws = predictor.estimator.leaves(sample.queries(left_out=True))[1]
        inbag = np.zeros(leaves.shape, np.int32)
        np.add.at(inbag, sample.position, draws * sample.weight.astype(np.int32)[:, None])
    row, leaf = np.repeat(np.arange(rows), trees), pl.Series("leaf", leaves.ravel())
    return pl.DataFrame(
        [
            gather(labels, row),
            pl.Series("tree", np.tile(np.arange(trees), rows)),
            leaf.set(pl.Series(request.incomplete[row]), None),
            pl.Series("inbag", inbag.ravel(), pl.Int64),
        ]
    )


def coefficients(predictor: Predictor, level: float) -> pl.DataFrame:
    predictor.method._require("coefficients")
    terms, estimates, errors = predictor.estimator.coefficients()
    beta, error = estimates.ravel(), errors.ravel()
    error[error == 0] = np.nan
    margin = normal_margin(level) * error
    p_value = [math.erfc(z / math.sqrt(2)) for z in ratio(np.abs(beta), error, np.nan)]
    with np.errstate(over="ignore"):
        ratios = np.exp([beta, beta - margin, beta + margin])
    names = ("coefficient", "std_error", "p_value", "hazard_ratio", "conf_low", "conf_high")
    columns = map(nullable, names, (beta, error, np.array(p_value), *ratios))
    table = pl.DataFrame([pl.Series("term", terms * len(estimates), pl.String), *columns])
    return predictor.with_causes(table, np.repeat(np.arange(len(estimates)), len(terms)))


def feature_weights(predictor: Predictor) -> pl.DataFrame:
    method: Any = predictor.method
    if "feature weights" not in method._answers or callable(method.metric):
        whose = "Your own metric" if hasattr(method, "metric") else type(method).__name__
        raise InputError(
            f'{whose} has no feature weights. Fit sn.KNN(metric="learned") for a distance that '
            "has. In Python, model.importance() tells which features any model uses."
        )
    names: list[str | None] = list(predictor.columns.features)
    of_risk: list[float] = []
    if (distance := predictor.estimator.distance) is None:
        spread = spreads(predictor.sample)
        by_feature = (spread > 0) * 1.0 if method.scale else spread
    else:
        (by_feature, *of_risk), names = distance.weights(), [*names, None]
    # A number and its flag of being missing are one feature.
    weights = np.zeros(len(predictor.columns.features))
    np.maximum.at(weights, source_columns(predictor.sample.features), by_feature)
    table = pl.DataFrame({"feature": names, "weight": np.append(weights, of_risk)})
    return table.sort("weight", descending=True, maintain_order=True)
