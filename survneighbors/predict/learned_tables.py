"""Tables of what particular methods learn: leaves, and a distance's weights."""

import numpy as np
import polars as pl

from survneighbors.fitting.predictor import Predictor
from survneighbors.methods.base import require
from survneighbors.neighborhoods.metrics import no_feature_weights
from survneighbors.predict.requests import by_row
from survneighbors.table.features import source_columns
from survneighbors.table.frames import Table, gather


def leaves(model: Predictor, data: Table | None) -> pl.DataFrame:
    require(model.method, "leaves")
    predictor = model.whole("A table of leaves")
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
    if "feature weights" not in predictor.method.can_answer:
        raise no_feature_weights(type(predictor.method).__name__)
    by_feature, log_risk = predictor.estimator.feature_weights()
    of_risk = [] if log_risk is None else [log_risk]
    names = [*predictor.columns.features, *[None] * len(of_risk)]
    # A number and its flag of being missing are one feature.
    weights = np.zeros(len(predictor.columns.features))
    np.maximum.at(weights, source_columns(predictor.sample.features), by_feature)
    table = pl.DataFrame({"feature": names, "weight": np.append(weights, of_risk)})
    return table.sort("weight", descending=True, maintain_order=True)
