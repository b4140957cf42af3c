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
    # Many cases by hand end past their last row, or are scored on it. Each warning has its test.
    config.addinivalue_line("filterwarnings", "ignore:The training rows end at time")
    config.addinivalue_line("filterwarnings", "ignore:Most of these rows are the model's training")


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
