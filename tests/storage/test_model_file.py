import pickle
import subprocess
import sys
import zipfile
from contextlib import nullcontext

import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from survneighbors.methods.base import METHODS as ALL_METHODS
from survneighbors.runtime import memory
from survneighbors.storage.model_file import FORMAT
from tests.storage.saved_models import FOLDER, predictions
from tests.support import close, fit, outcomes, random_table, refused, rewrite, warned


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trial.model"


@pytest.mark.usefixtures("few_trees")
@pytest.mark.one_in(2)
def test_saving_and_pickling_keep_everything(gbsg2, method, path):
    model = fit(gbsg2[0].head(150), method, seed=3, horizon=1200)
    model.save(path)
    for again in (sn.load(path), pickle.loads(pickle.dumps(model))):
        assert repr(again) == repr(model)
        assert again.method == model.method
        assert again.selection.equals(model.selection)
        assert again.curves(gbsg2[1], [700], 0.95).equals(model.curves(gbsg2[1], [700], 0.95))
        assert again.score().equals(model.score())


@pytest.mark.all_trees
def test_a_new_process_predicts_the_same(gbsg2, path):
    model = fit(gbsg2[0].head(150), sn.Auto())
    model.save(path)
    script = "import sys, survneighbors as sn; print(sn.load(sys.argv[1]).score().row(0))"
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True).strip() == str(
        model.score().row(0)
    )


CORRECTED = {
    "format-2/Auto.model": "tied event times.*features change over time.*sampling weights",
    "format-2/Auto-causes.model": "tied event times",
    "format-2/Auto-heaps.model": "large steps at their own times",
    "format-2/BoostedCox.model": "sampling weights at the scale of the events",
    "format-2/Cox-causes.model": "tied event times",
    "format-2/Forest-counts.model": "was fitted when such case weights could bias",
    "format-2/ForestKernel-causes.model": "tied event times",
    "format-2/KNN-causes.model": "tied event times",
}


@pytest.mark.parametrize(
    "file", sorted(FOLDER.glob("*/*.model")), ids=lambda p: "/".join(p.parts[-2:])
)
def test_the_models_of_every_format_still_open(file, path):
    expected, correction = (
        pl.read_csv(file.with_suffix(".csv")),
        CORRECTED.get("/".join(file.parts[-2:])),
    )
    with warned(correction) if correction else nullcontext():
        model = sn.load(file)
    found = predictions(model)
    if correction and "was fitted" not in correction:
        assert not np.allclose(found, expected, 1e-10, 1e-10)
        # The learned state is whole: the curves move only as far as the correction takes them.
        close(found[:, 2], expected[:, 2], 0.12)
    else:
        close(found, expected)
    model.save(path)
    assert predictions(sn.load(path)).equals(found)


def test_an_older_model_says_that_its_bounds_have_moved():
    model = sn.load(FOLDER / "format-2" / "KNN-tied.model")
    with warned("a bound could fall on a time with many tied events"):
        model.lower_bound()


def test_an_older_model_says_that_its_conditional_errors_have_changed():
    model = sn.load(FOLDER / "format-2" / "Cox-causes-untied.model")
    with warned("errors of incidences with given="):
        model.incidences(model.training.head(1), [8], 0.9, given=3)


def test_an_older_model_says_that_its_horizon_has_moved(path):
    fit(outcomes("1+ 1+ 1+ 1+ 1+ 1+ 1+ 2 3"), sn.KNN(3)).save(path)
    rewrite(path, "model.json", lambda manifest: manifest | {"format": 2})
    with warned("default horizon now lies after the first event"):
        assert sn.load(path).horizon == 3


def test_every_method_has_a_saved_model():
    assert {file.stem for file in FOLDER.glob(f"format-{FORMAT}/*.model")} >= set(ALL_METHODS)
    assert len(list(FOLDER.glob("format-1/*.model"))) == 8


@pytest.mark.parametrize(
    ("stem", "name", "change"),
    [
        ("BoostedCox", "child.npy", lambda a: a + 10**6),
        ("BoostedCox", "feature.npy", lambda a: a - 1),
        ("BoostedCox", "right.npy", lambda a: a | 1),
        ("BoostedCox", "parts.npy", lambda a: 2 * a),
        ("BoostedCox", "roots.npy", lambda a: a - 1),
        ("Auto", "spline_factors.npy", lambda a: a + 99),
        ("Auto", "ridge.npy", lambda a: a[1:]),
        ("Auto", "sizes.npy", lambda a: a * 0),
        ("Auto", "weights.npy", lambda a: a * 2),
        ("Auto", "limits.npy", lambda a: a[:, 1:]),
        ("Auto", "model.json", lambda m: m | {"frequencies": True}),
    ],
)
def test_wrong_relative_risks_are_refused(path, stem, name, change):
    path.write_bytes((FOLDER / f"format-{FORMAT}" / f"{stem}.model").read_bytes())
    rewrite(path, name, change)
    with refused("damaged"):
        sn.load(path)


def test_a_distance_function_is_given_again(path):
    def gap(a, b):
        return np.abs(a.to_numpy() - b.to_numpy().T)

    model = fit(random_table(0).select("time", "event", "x"), sn.KNN(5, metric=gap))
    model.save(path)
    with refused("metric=function"):
        sn.load(path)
    assert sn.load(path, metric=gap).curves().equals(model.curves())


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    model = fit(outcomes("1 2 3"), sn.Cox())
    model.save(path)
    before = path.read_bytes()
    monkeypatch.setattr(np, "save", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        model.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("model.json", lambda m: m | {"format": FORMAT + 1}, "newer release"),
        ("model.json", lambda m: m | {"method": "Other"}, "damaged"),
        ("model.json", lambda m: [], "not a survneighbors model"),
        ("child.npy", lambda a: a + 10**6, "outside its tree"),
        ("child.npy", lambda a: a * 0, "outside its tree"),
        ("feature.npy", lambda a: a + 5, "unknown feature"),
        ("threshold.npy", lambda a: a * np.nan, "wrong kind"),
        ("threshold.npy", lambda a: a + 1e9, "no in-bag row"),
        ("roots.npy", lambda a: a[::-1].copy(), "roots"),
        ("inbag.npy", lambda a: a[:, 1:], "'inbag'"),
        ("left_levels.npy", lambda a: a[:, :0], "'left_levels'"),
        ("k.npy", lambda a: a + 1000, "k-NN member"),
        ("k.npy", lambda a: -a, "damaged"),
        ("shares.npy", lambda a: 2 * a, "sum to 1"),
        ("beta.npy", lambda a: a.astype(object), "damaged"),
    ],
)
def test_a_wrong_file_is_refused(path, name, change, message):
    path.write_bytes((FOLDER / "format-1" / "Auto.model").read_bytes())
    rewrite(path, name, change)
    with refused(message):
        sn.load(path)


def test_flipped_bytes_never_change_a_prediction(path):
    content = (FOLDER / "format-1" / "Forest.model").read_bytes()
    expected, refusals = pl.read_csv(FOLDER / "format-1" / "Forest.csv"), 0
    for at in range(0, len(content), 61):
        path.write_bytes(content[:at] + bytes([content[at] ^ 0x10]) + content[at + 1 :])
        try:
            close(predictions(sn.load(path)), expected)
        except sn.InputError:
            refusals += 1
    assert refusals > len(content) / 61 / 2


def test_a_file_that_inflates_is_refused_as_such(path):
    path.write_bytes((FOLDER / "format-1" / "Cox.model").read_bytes())
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive,
        archive.open("x.npy", "w") as x,
    ):
        for _ in range(110):
            x.write(bytes(10**6))
    with refused("would inflate"):
        sn.load(path)


def test_an_array_that_claims_too_much_is_damage(path):
    path.write_bytes((FOLDER / "format-1" / "Cox.model").read_bytes())
    with zipfile.ZipFile(path, "a") as archive, archive.open("x.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
        np.lib.format.write_array_header_1_0(member, header)
    with refused("damaged .an array is shorter"):
        sn.load(path)


def test_a_sound_model_that_is_too_large_is_not_called_damaged(monkeypatch):
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "machine_memory", lambda: 1000)
    with refused("Cannot open .* The model would take .* more memory"):
        sn.load(FOLDER / "format-1" / "Forest.model")


def test_the_own_score_of_format_1_repeats_its_tuning():
    model = sn.load(FOLDER / "format-1" / "KNN.model")
    again = sn.fit(model.training, sn.KNN([9, 20]), **vars(model.columns))
    assert model.score().equals(again.score())
    assert repr(model) == repr(again)
    assert 0 < sn.load(FOLDER / "format-1" / "Auto.model").score()["ibs"].item() < 0.5
