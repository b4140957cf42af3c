"""Tables of what particular methods learn: a forest's leaves, a Cox model's coefficients."""

import math
from typing import cast

import numpy as np
import polars as pl

from survneighbors.curves.blend import Blend
from survneighbors.curves.uncertainty import normal_margin
from survneighbors.methods.cox import CoxFit
from survneighbors.model.predictor import Predictor
from survneighbors.model.tables import by_row
from survneighbors.runtime.arrays import ratio
from survneighbors.runtime.memory import require_memory
from survneighbors.table.frames import Table, gather, nullable
from survneighbors.table.sample import NEW_SUBJECT
from survneighbors.trees.forecasts import GrownForest


def leaves(predictor: Predictor, data: Table | None) -> pl.DataFrame:
    predictor.method._require("leaves")
    forest = (
        predictor.estimator.members[0]
        if isinstance(predictor.estimator, Blend)
        else predictor.estimator
    )
    grove = cast(GrownForest, forest).grove
    request, labels = by_row(predictor, data)
    rows, trees, subject = len(labels), len(grove.inbag), request.queries.left_out
    what = f"The leaves of {rows:,} rows in {trees:,} trees"
    require_memory(56.0 * rows * trees, what, "Pass the rows in slices.")
    row = np.repeat(np.arange(rows), trees)
    leaf = pl.Series("leaf", (grove.leaves(request.queries.values) - grove.roots[:-1]).ravel())
    inbag = (grove.inbag[:, subject] * (subject != NEW_SUBJECT)).T.astype(np.int64)
    return pl.DataFrame(
        [
            gather(labels, row),
            pl.Series("tree", np.tile(np.arange(trees), rows)),
            leaf.set(pl.Series(request.incomplete[row]), None),
            pl.Series("inbag", inbag.ravel()),
        ]
    )


def coefficients(predictor: Predictor, level: float) -> pl.DataFrame:
    predictor.method._require("coefficients")
    fit, features = cast(CoxFit, predictor.estimator), predictor.sample.features
    terms = [
        features[at].name + ("" if code is None else f"={features[at].levels[code]}")
        for at, code in fit.terms.sources
    ]
    beta = fit.beta / fit.terms.spread
    error = np.sqrt(fit.coefficient_variances().clip(0)) / fit.terms.spread
    error[error == 0] = np.nan
    margin = normal_margin(level) * error
    p_value = [math.erfc(z / math.sqrt(2)) for z in ratio(np.abs(beta), error, np.nan)]
    with np.errstate(over="ignore"):
        ratios = np.exp([beta, beta - margin, beta + margin])
    names = ("coefficient", "std_error", "p_value", "hazard_ratio", "conf_low", "conf_high")
    columns = map(nullable, names, (beta, error, np.array(p_value), *ratios))
    return pl.DataFrame([pl.Series("term", terms, pl.String), *columns])
