import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from concurrent.futures import ThreadPoolExecutor as Threads

import numpy as np
import pytest
from distributed import Client
from joblib.externals import loky

import survneighbors as sn
from survneighbors.errors import warn
from survneighbors.runtime.parallel import Workers
from tests.support import fit, refused, warned

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="Forking is safe only on Linux.")


def compared(train, executor=None):
    methods = [sn.KNN(20), sn.Cox(penalty=0.1)]
    return sn.compare(train, methods, time="time", event="event", repeats=2, executor=executor)


def forest_curves(gbsg2, executor=None):
    return fit(gbsg2[0], sn.Forest(40), executor=executor).curves(gbsg2[1], [800])


def locked_metric():
    lock = threading.Lock()

    def metric(queries, training):
        with lock:
            return np.abs(queries["age"].to_numpy()[:, None] - training["age"].to_numpy())

    return sn.KNN([5, 20], metric=metric)


def process_pool(start):
    return ProcessPoolExecutor(1, multiprocessing.get_context(start))


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: process_pool("fork"), id="fork", marks=needs_fork),
        pytest.param(lambda: process_pool("forkserver"), id="forkserver", marks=needs_fork),
        pytest.param(lambda: loky.ProcessPoolExecutor(1), id="loky"),
    ],
)
@pytest.mark.one_in(3)
def test_processes_give_the_same_bits_or_refuse(gbsg2, make):
    expected = compared(gbsg2[0]), forest_curves(gbsg2)
    with make() as pool:
        with refused("cannot send the method.*ThreadPoolExecutor"):
            fit(gbsg2[0], locked_metric(), executor=pool)
        assert compared(gbsg2[0], pool).equals(expected[0])
        assert forest_curves(gbsg2, pool).equals(expected[1])


def test_threads_take_a_metric_that_does_not_pickle(gbsg2):
    with Threads(2) as pool:
        spread = fit(gbsg2[0], locked_metric(), executor=pool)
    assert spread.selection.equals(fit(gbsg2[0], locked_metric()).selection)


@needs_fork
def test_a_script_written_for_fork_needs_no_guard():
    script = """
import concurrent.futures, multiprocessing, survneighbors as sn
def metric(queries, training):
    return abs(queries["age"].to_numpy()[:, None] - training["age"].to_numpy())
data = sn.datasets.gbsg2()
def compared(**options):
    methods = [sn.KNN(20, metric=metric)]
    table = sn.compare(data, methods, time="time", event="cens", repeats=2, **options)
    return table["concordance", "ibs"]
pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
print(compared().equals(compared(executor=pool)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], timeout=300) == b"True\n"


@needs_fork
def test_a_forked_worker_passes_on_warnings_errors_and_its_end(gbsg2):
    with process_pool("fork") as pool:
        workers = Workers(executor=pool)
        with warned("Look here"):
            list(workers.tasks(warn, ["Look here."], ""))
        with refused("threads must be"):
            list(workers.tasks(Workers, [0], ""))
        with pytest.raises(RuntimeError, match="ended with status 3"):
            list(workers.tasks(os._exit, [3], ""))


def test_a_broken_pool_says_what_to_check(gbsg2):
    class Broken(Executor):
        def submit(self, *_):
            raise BrokenExecutor

    with pytest.raises(BrokenExecutor, match="__main__"):
        forest_curves(gbsg2, Broken())


def test_several_fits_at_once_on_a_threaded_dask_client(gbsg2):
    expected = forest_curves(gbsg2)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with Client(processes=False, n_workers=1, threads_per_worker=3, **options) as client:
        with Threads(3) as callers:
            executors = [client.get_executor(), client.get_executor(), client]
            found = list(callers.map(forest_curves, [gbsg2] * 3, executors))
        assert [each.equals(expected) for each in found] == [True] * 3
        with refused("cannot send the method"):
            fit(gbsg2[0], locked_metric(), executor=client.get_executor())


def test_fits_on_the_pool_that_they_use_do_not_wait_for_each_other(gbsg2):
    with Threads(2) as pool:
        found = list(pool.map(forest_curves, [gbsg2] * 3, [pool] * 3))
    assert [each.equals(forest_curves(gbsg2)) for each in found] == [True] * 3


class Witness(Executor):
    """Runs tasks in place, and keeps their arguments' and results' arrays with a copy of each."""

    def __init__(self):
        self.arrays = []

    def keep(self, value):
        buffers = []
        pickle.dumps(value, 5, buffer_callback=buffers.append)
        self.arrays += [(buffer.raw(), bytes(buffer.raw())) for buffer in buffers]

    def submit(self, work, *arguments):
        future = Future()
        self.keep((work, arguments))
        future.set_result(work(*arguments))
        self.keep(future.result())
        return future


@pytest.mark.parametrize("method", [sn.Forest([20, 40]), sn.Cox([0.1, 1]), sn.KNN(), sn.Kernel()])
def test_nothing_writes_to_the_arguments_or_results_of_a_task(gbsg2, method):
    witness = Witness()
    fit(gbsg2[0], method, executor=witness)
    assert witness.arrays
    assert all(bytes(now) == before for now, before in witness.arrays)


def test_an_executors_class_is_refused(gbsg2):
    with refused(r"Pass ProcessPoolExecutor\(\)"):
        forest_curves(gbsg2, ProcessPoolExecutor)


@needs_fork
@pytest.mark.further_case
def test_a_fork_server_that_has_used_polars(tmp_path):
    (tmp_path / "cohort.py").write_text(
        "import survneighbors as sn\ndata = sn.datasets.gbsg2().sort('age')"
    )
    (tmp_path / "study.py").write_text("""
import concurrent.futures, multiprocessing, survneighbors as sn
from cohort import data
if __name__ == "__main__":
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["cohort"])
    with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
        table = sn.compare(data, sn.KNN(20), time="time", event="cens", repeats=2, executor=pool)
    print(len(table))
""")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    command = ["timeout", "120", sys.executable, tmp_path / "study.py"]
    assert subprocess.check_output(command, env=environment, text=True).strip() == "2"
