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
settings.load_profile("seeded")


def pytest_configure(config):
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


@pytest.fixture
def few_trees(monkeypatch):
    """For tests that fit the default many times."""
    monkeypatch.setattr("survneighbors.methods.forest.default_trees", lambda _: 40)


@pytest.fixture(scope="session")
def gbsg2():
    """Training and test rows, with the outcome under the names that `support.fit` expects."""
    return sn.split(sn.datasets.gbsg2().rename({"cens": "event"}))
