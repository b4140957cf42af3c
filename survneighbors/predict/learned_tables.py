"""Tables of what particular methods learn: leaves, and a distance's weights."""

from typing import Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError
from survneighbors.fitting.predictor import Predictor
from survneighbors.neighborhoods.space import spreads
from survneighbors.predict.requests import by_row
from survneighbors.table.features import source_columns
from survneighbors.table.frames import Table, gather


def leaves(predictor: Predictor, data: Table | None) -> pl.DataFrame:
    predictor.method._require("leaves")
    predictor.require_rows("A table of leaves")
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
