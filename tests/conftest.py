import gc
from collections import Counter

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import survneighbors as sn
from tests.support import METHODS

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("quick", settings.get_profile("seeded"), max_examples=20)


def pytest_configure(config):
    settings.load_profile("seeded" if config.getoption("--all-cases") else "quick")
    # Many cases by hand end past their last row, are scored on it, or have spans without an event.
    # Each of these warnings has its own test.
    for start in (
        "The training rows end at",
        "Most of these rows are",
        "Some subjects get a risk of 0",
    ):
        config.addinivalue_line("filterwarnings", f"ignore:{start}")


@pytest.fixture(params=METHODS.values(), ids=METHODS.keys())
def method(request):
    return request.param


@pytest.fixture(autouse=True)
def fewer_trees(request, monkeypatch):
    """A fifth of the default's trees show the same things, far sooner."""
    if not request.node.get_closest_marker("all_trees"):
        monkeypatch.setattr("survneighbors.methods.forest.default_trees", lambda _: 100)


@pytest.fixture
def few_trees(monkeypatch):
    """For tests that fit the default many times."""
    monkeypatch.setattr("survneighbors.methods.forest.default_trees", lambda _: 40)


def pytest_collection_finish():
    # The garbage collector would else walk through all that was imported, again and again.
    gc.freeze()


@pytest.fixture(scope="session")
def gbsg2():
    """Training and test rows, with the outcome under the names that `support.fit` expects."""
    return sn.split(sn.datasets.gbsg2().rename({"cens": "event"}))


def pytest_addoption(parser):
    parser.addoption(
        "--all-cases", action="store_true", help="also the further cases of slow tests"
    )


def pytest_collection_modifyitems(config, items):
    if config.getoption("--all-cases"):
        return
    seen, kept, others = Counter(), [], []
    for item in items:
        marker, test = item.get_closest_marker("one_in"), item.nodeid.partition("[")[0]
        further = item.get_closest_marker("further_case") or (
            marker and seen[test] % marker.args[0]
        )
        (others if further else kept).append(item)
        seen[test] += 1
    items[:] = kept
    config.hook.pytest_deselected(items=others)


@pytest.fixture
def one_in(request):
    """The step for a test that goes through its cases itself."""
    return lambda step: 1 if request.config.getoption("--all-cases") else step
