"""Tables of what particular methods learn: a forest's leaves, a Cox model's coefficients."""

import math

import numpy as np
import polars as pl

from survneighbors.curves.uncertainty import normal_margin
from survneighbors.model.predictor import Predictor
from survneighbors.model.requests import by_row
from survneighbors.runtime.arrays import ratio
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
