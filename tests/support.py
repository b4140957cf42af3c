"""Tables and assertions that many tests share."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import strategies as st

import survneighbors as sn

DATA = Path(__file__).parent / "data"
ROUND_OFF = 1e-10
"""The tolerance between two ways of computing the same sums."""
START_STOP = {"entry": "start", "id": "id"}

METHODS = {
    "KNN": sn.KNN(kernel="triangle"),
    "Kernel": sn.Kernel(h=[12, 20]),
    "Radius": sn.Radius(h=12),
    "CDFReg": sn.CDFReg(),
    "Forest": sn.Forest(trees=40),
    "ForestKernel": sn.ForestKernel(trees=40),
    "Cox": sn.Cox(penalty=0.1),
    "BoostedCox": sn.BoostedCox(rounds=30, min_leaf=5),
    "learned": sn.Kernel(12.0, metric="learned"),
    "adjusted": sn.KNN(kernel="triangle", adjust="cox"),
    "Auto": sn.Auto(),
}


def outcomes(spec, **columns):
    """A table from times such as "1 2+ 3", where + marks a censoring, with a constant feature."""
    words = spec.split()
    times, events = [float(w.rstrip("+")) for w in words], [not w.endswith("+") for w in words]
    return pl.DataFrame({"time": times, "event": events, "x": 0.0, **columns})


def fit(data, method, **options):
    return sn.fit(data, method, **{"time": "time", "event": "event", **options})


def overall(data, **options):
    """A model whose every prediction is the curve of all rows."""
    return fit(data, sn.KNN(len(data)), **options)


def curve(model, times, query=None, column="survival"):
    query = pl.DataFrame({"x": [0.0]}) if query is None else query
    return model.curves(query, times)[column].to_numpy()


def close(actual, expected, tolerance=ROUND_OFF):
    np.testing.assert_allclose(
        np.asarray(actual, float), np.asarray(expected, float), tolerance, tolerance
    )


def rewrite(path, name, change):
    """Change an array of a saved model, or its manifest."""
    with zipfile.ZipFile(path) as archive:
        members = {each: archive.read(each) for each in archive.namelist()}
    if name.endswith(".npy"):
        np.save(buffer := io.BytesIO(), change(np.load(io.BytesIO(members[name]))))
        members[name] = buffer.getvalue()
    else:
        members[name] = json.dumps(change(json.loads(members[name])))
    with zipfile.ZipFile(path, "w") as archive:
        for each, content in members.items():
            archive.writestr(each, content)


def refused(pattern):
    return pytest.raises(sn.InputError, match=pattern)


def warned(pattern):
    return pytest.warns(sn.SurvivalWarning, match=pattern)


def assert_proper(curves):
    """Finite, within bounds and monotone, for curves asked at ascending times."""
    for one in curves.partition_by(curves.columns[0]):
        survival, hazard = one["survival"].to_numpy(), one["cumulative_hazard"].to_numpy()
        assert np.isfinite(one.drop(curves.columns[0]).to_numpy()).all()
        assert (np.diff(survival, prepend=1, append=0) <= 0).all()
        assert (np.diff(hazard, prepend=0) >= 0).all()


def random_table(seed, rows=40, *, histories=False, weights=False):
    """Tied times and tied features; with `histories`, late entry and up to three rows an id."""
    generator, lines = np.random.default_rng(seed), []
    for subject in range(rows):
        cuts = np.sort(
            generator.choice(14, generator.integers(2, 5) if histories else 1, replace=False)
        )
        cuts = cuts if histories else [0, cuts[0]]
        weight = generator.uniform(0.2, 3) if weights else 1.0
        for at in range(len(cuts) - 1):
            event = at == len(cuts) - 2 and generator.random() < 0.7
            features = generator.normal(), generator.integers(3), "abc"[generator.integers(3)]
            lines.append((subject, float(cuts[at]), float(cuts[at + 1]), event, weight, *features))
    names = ["id", "start", "time", "event", "w", "x", "count", "kind"]
    return pl.DataFrame(lines, names, orient="row")


def competing_table(seed, rows=60, **kind):
    """As `random_table`, with the event "death", "relapse" or "none"."""
    table = random_table(seed, rows, **kind)
    relapse = pl.Series(np.random.default_rng(seed).normal(size=len(table))) < table["x"]
    cause = pl.when(relapse).then(pl.lit("relapse")).otherwise(pl.lit("death"))
    return table.with_columns(event=pl.when("event").then(cause).otherwise(pl.lit("none")))


def options_for(*, histories, weights):
    options = {"features": ["x", "count", "kind"], "id": "id"}
    return (
        options | ({"entry": "start"} if histories else {}) | ({"weights": "w"} if weights else {})
    )


SEEDS = st.integers(0, 10**6)
KINDS = st.fixed_dictionaries({"histories": st.booleans(), "weights": st.booleans()})
