"""Saved models whose predictions rest on many tuned things. As a module, it writes those missing.

Their tables have an early burst, a heap, blanks or large counts, so that every rule has its say.
"""

import warnings
from unittest.mock import patch

import numpy as np
import polars as pl

import survneighbors as sn
from survneighbors.storage.model_file import FORMAT
from tests.support import DATA, fit

SUBJECTS = pl.DataFrame(
    {
        "x": [-1.31, -0.27, 0.43, 1.58, 0.11],
        "z": [0.37, None, 1.93, 0.08, 4.21],
        "site": ["a", "b", "c", "a", "b"],
    }
)
_TIMES = [0.03, 0.7, 1.0, 2.2, 3.9, 5.0, 9.0]
"""Follow-up ends at 4."""


def answers(model):
    """All kinds of prediction that need no refit, as one column."""
    rows = SUBJECTS if model.columns.missing == "learn" else SUBJECTS.fill_null(1.0)
    cause = model.columns.causes and model.columns.causes[-1]
    found = [
        model.predict(rows, _TIMES, cause=cause)[:, 1:],
        model.predict(rows, given=2.5, within=[0.5, 3.0])[:, 1:],
        rows.select(model.risk(), model.rmst(8.0), model.quantile(0.3)),
    ]
    if "none of their rows" not in repr(model):
        found.append(model.curves(rows, _TIMES[:5], 0.95).select("std_error", "n_effective"))
    values = np.concatenate([each.to_numpy().ravel() for each in found])
    return pl.DataFrame({"value": values})


def _table(rows, causes=1):
    generator = np.random.default_rng(rows)
    x, z = generator.normal(size=rows), generator.exponential(size=rows)
    site = generator.choice(["a", "b", "c"], rows)
    rate = 0.12 * np.exp(0.6 * x + 0.5 * (z > 1) * (x > 0) + 0.3 * (site == "b"))
    time = generator.weibull(1.3, rows) / rate ** (1 / 1.3)
    time = np.where(generator.random(rows) < 0.3, 0.1 * generator.random(rows), time)
    time = np.where((time > 1) & (generator.random(rows) < 0.08), 1.0, time)
    end = np.minimum(generator.uniform(0.5, 9, rows), 4)
    return pl.DataFrame(
        {
            "x": x.round(3),
            "z": np.where(generator.random(rows) < 0.1, np.nan, z.round(3)),
            "site": site,
            "time": np.minimum(time, end).round(5),
            "event": (time <= end) * generator.integers(1, causes + 1, rows),
        }
    ).fill_nan(None)


def _counts():
    """More subjects than are drawn one by one."""
    cells = _table(3000).select(pl.col("x").round(), "site", pl.col("time").ceil(), "event")
    return cells.group_by(pl.all()).agg(w=pl.len() * 53).sort(pl.all())


def _models():
    small, large, competing = _table(500), _table(5200), _table(700, causes=2)
    options = {"missing": "learn", "tail": "weibull"}
    by_cause = options | {"causes": [1, 2]}
    stratified = sn.Cox(strata="site", splines="x", interactions=[("x", "z")])
    whole = {
        "Auto-large": fit(large, sn.Auto(), **options),
        "Auto-causes": fit(competing, sn.Auto(), **by_cause),
        "Cox-strata": fit(competing, stratified, **by_cause),
        "BoostedCox": fit(small, sn.BoostedCox(15), **options),
        "Forest": fit(competing, sn.Forest(8), **by_cause),
    }
    return {
        **whole,
        **{f"{name}-without-rows": model.without_rows() for name, model in whole.items()},
        "KNN-learned": fit(small, sn.KNN(60, metric="learned"), **options),
        "Kernel-adjusted": fit(large, sn.Kernel(1.5, adjust="cox"), **options),
        "Forest-counts": fit(_counts(), sn.Forest(2), weights="w", tail="weibull"),
        "KNN-counts": fit(_counts(), sn.KNN(40, adjust="cox"), weights="w", tail="weibull"),
    }


if __name__ == "__main__":
    folder = DATA / "models" / f"format-{FORMAT}" / "tuned"
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", sn.SurvivalWarning)
    # Few trees keep the files small.
    with patch("survneighbors.methods.forest.default_trees", lambda _: 24):
        models = _models()
    for name, model in models.items():
        if not (path := folder / f"{name}.model").exists():
            model.save(path)
            answers(model).write_csv(path.with_suffix(".csv"))
