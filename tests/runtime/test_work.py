import _thread
import io
import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import dask.dataframe as dd
import numpy as np
import polars as pl
import pytest
from distributed import Client, LocalCluster

import survneighbors as sn
from survneighbors.runtime import parallel, progress
from survneighbors.trees import training
from tests.support import fit, refused


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        yield client


def assert_same_results(gbsg2, executor):
    train, test = gbsg2
    for method in (sn.KNN(), sn.Forest([20, 40]), sn.Auto()):
        alone, spread = fit(train, method), fit(train, method, executor=executor)
        assert spread.selection.equals(alone.selection)
        assert spread.curves(test, [800]).equals(alone.curves(test, [800]))
    options = {"time": "time", "event": "event", "repeats": 2}
    methods = [sn.KNN(), sn.Cox()]
    spread = sn.compare(train, methods, executor=executor, **options)
    assert spread.equals(sn.compare(train, methods, **options))


@pytest.mark.further_case
def test_a_dask_cluster_gives_the_same_results(gbsg2, client):
    assert_same_results(gbsg2, client.get_executor())


def test_a_process_pool_gives_the_same_results(gbsg2):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same_results(gbsg2, pool)
        with refused("cannot send the method.*top level of a module"):
            fit(gbsg2[0], sn.KNN(metric=lambda queries, training: None), executor=pool)


def test_a_model_scores_the_partitions_of_a_dask_frame(gbsg2, client):
    train, test = gbsg2
    model = fit(train, sn.ForestKernel(20))

    def risk(partition):
        return partition.assign(risk=pl.from_pandas(partition).select(model.risk()).to_numpy())

    found = dd.from_pandas(test.to_pandas(), npartitions=3).map_partitions(
        risk, meta=risk(test.head(0).to_pandas())
    )
    assert found.compute()["risk"].tolist() == test.select(model.risk())["risk"].to_list()


def test_streaming_from_parquet_to_parquet(gbsg2, tmp_path):
    model, rows = fit(gbsg2[0], sn.KNN(20)), pl.concat([gbsg2[1]] * 100)
    rows.write_parquet(tmp_path / "in.parquet", row_group_size=3000)
    pl.scan_parquet(tmp_path / "in.parquet").select(model.median()).sink_parquet(
        tmp_path / "out.parquet"
    )
    assert pl.read_parquet(tmp_path / "out.parquet").equals(rows.select(model.median()))


@pytest.mark.one_in(2)
def test_blocks_that_prove_too_large_are_halved(gbsg2, method, monkeypatch):
    model = fit(gbsg2[0], method)
    expected = model.curves(gbsg2[1], [900], 0.95), model.score(gbsg2[1])
    monkeypatch.setattr(parallel, "MOST_ENTRIES", 2000)
    monkeypatch.setattr("survneighbors.neighborhoods.search.MOST_ENTRIES", 2000)
    assert model.curves(gbsg2[1], [900], 0.95).equals(expected[0])
    assert model.score(gbsg2[1]).equals(expected[1])


def test_output_that_cannot_fit_is_refused_at_once():
    table = pl.DataFrame({"x": np.arange(400_000.0), "time": np.arange(400_000.0), "event": 1})
    model = fit(table, sn.Radius(9.0), features="x")
    for ask in (model.curves, model.neighbors, model.risk_sets):
        with refused(r"would take about [\d,.]+ GB.*slices"):
            ask(table)
    with refused("fewer trees"):
        fit(table, sn.Forest(10**7), features="x")


def test_ctrl_c_stops_the_growing(gbsg2, monkeypatch):
    grown, grow = [], training._grow_tree

    def interrupting(inputs, abandoned, tree):
        grown.append(abandoned)
        if tree == 5:
            _thread.interrupt_main()
        return grow(inputs, abandoned, tree)

    monkeypatch.setattr(training, "_grow_tree", interrupting)
    # As on a large table, where a tree takes long enough to matter, each is a task of its own.
    monkeypatch.setattr(training, "_ENDPOINTS_A_TASK", 1)
    with pytest.raises(KeyboardInterrupt):
        fit(gbsg2[0], sn.Forest(5000), threads=2)
    assert len(grown) < 50
    assert grown[0][0]


@pytest.mark.parametrize(
    ("terminal", "asked", "shown"),
    [(True, None, True), (False, None, False), (True, False, False), (False, True, True)],
)
def test_the_progress_bar_shows_where_someone_watches(gbsg2, monkeypatch, terminal, asked, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    fit(gbsg2[0], sn.KNN(), progress=asked)
    assert ("Selecting" in stream.getvalue()) == shown


def test_importing_brings_in_no_extra():
    script = "import sys, survneighbors, r_compat; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"matplotlib", "sklearn", "rpy2", "pandas", "tqdm"} & set(modules)
    assert not {"python_calamine", "pyreadstat", "rdata"} & set(modules)


def test_long_predictions_and_scores_show_progress(gbsg2, capsys):
    model = fit(gbsg2[0], sn.KNN(9), progress=True)
    gbsg2[1].select(model.risk())
    assert "Predicting" in capsys.readouterr().err
    model.score(gbsg2[1])
    assert "Scoring" in capsys.readouterr().err
