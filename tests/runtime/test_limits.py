from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from survneighbors.runtime import blas, memory
from survneighbors.runtime.blas import one_blas_thread
from survneighbors.runtime.parallel import Workers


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
    for name, content in {"memberships": memberships, **limits}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    monkeypatch.setattr(memory, "_MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.machine_memory() == 5000


def blas_threads(_=None):
    return {library.get_num_threads() for library in blas._libraries()}


@pytest.fixture
def two_blas_threads():
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("This BLAS has no threads to set.")
        yield


def test_tasks_have_one_blas_thread_and_the_same_bits(two_blas_threads):
    x, workers = np.random.default_rng(0).normal(size=(3000, 40)), Workers(2)
    for spread in (workers.tasks, workers.threaded):
        assert list(spread(blas_threads, range(3), "")) == [{1}] * 3
    with one_blas_thread():
        product = (x.T * x[:, 0]) @ x
    assert blas_threads() == {2}
    with threadpool_limits(1, "blas"):
        assert np.array_equal(product, (x.T * x[:, 0]) @ x)


def test_the_last_of_overlapping_fits_restores_blas(two_blas_threads):
    first, second = one_blas_thread(), one_blas_thread()
    with ThreadPoolExecutor(1) as other:
        other.submit(first.__enter__).result()
        with second:
            other.submit(first.__exit__, None, None, None).result()
            assert blas_threads() == {1}
        assert blas_threads() == {2}
