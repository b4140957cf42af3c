import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import survneighbors as sn
from survneighbors.runtime import blas, cgroups, memory, parallel
from survneighbors.runtime.blas import one_blas_thread
from survneighbors.runtime.parallel import Workers
from tests.support import fit, random_table


@pytest.mark.parametrize(
    ("memberships", "limits"),
    [
        ("0::/jobs/7/step", {"jobs/7/step/memory.max": "max", "jobs/7/memory.max": "5000"}),
        ("0::/jobs/7", {"jobs/7/memory.max": "9000", "jobs/memory.max": "5000"}),
        ("0::/\n4:cpu,memory:/jobs/7", {"memory/jobs/7/memory.limit_in_bytes": "5000"}),
        ("4:memory:/as/the/host/names/it", {"memory/memory.limit_in_bytes": "5000"}),
        ("not understood", {"memory.max": "5000", "others/memory.max": "10"}),
    ],
)
def test_the_tightest_cgroup_limits_memory(tmp_path, monkeypatch, memberships, limits):
    in_cgroups(tmp_path, monkeypatch, memberships, limits)
    assert memory.machine_memory() == 5000


def in_cgroups(folder, monkeypatch, memberships, limits):
    for name, content in {"memberships": memberships, **limits}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content + "\n")
    monkeypatch.setattr(cgroups, "_MEMBERSHIPS", folder / "memberships")
    monkeypatch.setattr(cgroups, "_CGROUPS", folder)


@pytest.mark.parametrize(
    ("variables", "limits", "threads"),
    [
        (
            {},
            {"cpu.max": "max 100000", "cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "10"},
            8,
        ),
        ({}, {"job/cpu.max": "max 100000", "cpu.max": "250000 100000"}, 3),
        ({}, {"cpu/job/cpu.cfs_quota_us": "5", "cpu/job/cpu.cfs_period_us": "10"}, 1),
        ({"POLARS_MAX_THREADS": "3", "NUMBA_NUM_THREADS": "5"}, {}, 3),
        ({"NUMBA_NUM_THREADS": "5", "OMP_NUM_THREADS": "64"}, {}, 5),
        ({"OMP_NUM_THREADS": "4,2"}, {}, 4),
        ({"OMP_NUM_THREADS": "0", "POLARS_MAX_THREADS": "many"}, {}, 8),
    ],
)
def test_what_bounds_the_default_of_threads(tmp_path, monkeypatch, variables, limits, threads):
    in_cgroups(tmp_path, monkeypatch, "0::/job\n3:cpu,cpuacct:/job", limits)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(parallel, "_quotas", parallel._quotas.__wrapped__)
    assert (Workers().thread_count, Workers(16).thread_count) == (threads, 16)


def blas_threads(_=None):
    return {library.get_num_threads() for library in blas._libraries()}


@pytest.fixture
def two_blas_threads():
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("This BLAS has no threads to set.")
        yield


def test_tasks_have_one_blas_thread(two_blas_threads):
    workers = Workers(2)
    for spread in (workers.tasks, workers.threaded):
        assert list(spread(blas_threads, range(3), "")) == [{1}] * 3
    assert blas_threads() == {2}


def test_fitting_and_loading_have_one_blas_thread(two_blas_threads, monkeypatch, tmp_path):
    seen, invert = [], np.linalg.pinv
    monkeypatch.setattr(
        np.linalg, "pinv", lambda *a, **k: seen.append(blas_threads()) or invert(*a, **k)
    )
    fit(random_table(0), sn.Cox(), features=["x"]).save(tmp_path / "model")
    in_fit = len(seen)
    sn.load(tmp_path / "model")
    assert 0 < in_fit < len(seen) == seen.count({1})


def test_the_last_of_overlapping_fits_restores_blas(two_blas_threads):
    first, second = one_blas_thread(), one_blas_thread()
    with ThreadPoolExecutor(1) as other:
        other.submit(first.__enter__).result()
        with second:
            other.submit(first.__exit__, None, None, None).result()
            assert blas_threads() == {1}
        assert blas_threads() == {2}
