"""A saved model predicts what it did, whatever becomes of the rules that tuned it."""

import ast
import inspect
import re
import sys

import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.storage.saved_models import FOLDER
from tests.storage.tuned_models import answers
from tests.support import close, refused, rewrite

FILES = sorted(FOLDER.glob("*/tuned/*.model"))
NOT_TUNED = {"FORMAT", "MOST_ERROR", "_SPENT", "_NODES", "_NODE_WEIGHTS"}
"""A format's number, two mathematical bounds, and Gauss-Legendre's rule."""


def tuned_constants():
    """The numbers among the package's constants, but for codes and tolerances of round-off."""
    wanted = re.compile(r"survneighbors\.(?!runtime|reading|plot|cli)")
    modules = [each for name, each in sys.modules.items() if wanted.match(name)]
    found = {}
    for module in modules:
        for node in ast.parse(inspect.getsource(module)).body:
            if not isinstance(node, ast.Assign) or ast.unparse(node.value).startswith("range("):
                continue
            for name in ast.unparse(node.targets[0]).strip("()").split(", "):
                value = vars(module).get(name)
                if name in NOT_TUNED or not isinstance(value, int | float | np.ndarray):
                    continue
                if np.size(value) and 1e-4 < np.max(value) < 1e9:
                    found[name, id(value)] = value
    return [
        (module, name, value)
        for module in modules
        for (name, _), value in found.items()
        if vars(module).get(name) is value
    ]


@pytest.fixture(scope="module")
def constants():
    return tuned_constants()


@pytest.mark.parametrize("file", FILES, ids=lambda p: f"{p.parts[-3]}/{p.stem}")
def test_no_constant_moves_a_saved_model(file, constants, monkeypatch, tmp_path):
    # This also compiles the loops, which must not see the changed constants.
    found = answers(model := sn.load(file))
    close(found, pl.read_csv(file.with_suffix(".csv")))
    model.save(before := tmp_path / "before")
    for module, name, value in constants:
        changed = value // 2 + 3 * (value < 4) if isinstance(value, int) else 0.6 * value
        monkeypatch.setattr(module, name, changed)
    sn.load(before).save(after := tmp_path / "after")
    for each in (file, after):
        close(answers(sn.load(each)), found)


def test_the_constants_of_the_rules_are_found(constants):
    names = {name for _, name, _ in constants}
    assert names >= {"_LEAST_LATE_SHARE", "_MOST_BINS", "_KNOTS", "MOST_JUMPS", "_MOST_PARTS"}


@pytest.mark.parametrize(
    ("stem", "name", "change"),
    [
        ("Auto-large", "tail_window", lambda a: a + 10**6),
        ("Auto-large", "ranking", lambda a: a - 10**6),
        ("Auto-large", "places", lambda a: a[::-1].copy()),
        ("Auto-large", "interval_ends", lambda a: a + 10**6),
        ("Auto-large", "prior_rows", lambda a: -a),
        ("Auto-large", "rank_stride", lambda a: 0 * a),
        ("BoostedCox", "bin_offsets", lambda a: np.where(a < a.max(), 0, a)),
        ("BoostedCox", "bin_upper", lambda a: a[1:]),
        ("Cox-strata", "mains", lambda a: a + 99),
        ("Forest-counts", "separation", lambda a: 0 * a),
        ("Forest-without-rows", "outline.steps", lambda a: -a),
    ],
)
def test_a_wrong_tuned_thing_is_refused(stem, name, change, tmp_path):
    sn.load(FOLDER / "format-3" / "tuned" / f"{stem}.model").save(path := tmp_path / "model")
    rewrite(path, f"{name}.npy", change)
    with refused("damaged"):
        sn.load(path)
