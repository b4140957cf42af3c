import io

import pytest
from matplotlib.figure import Figure

import survneighbors as sn
from tests.support import fit


@pytest.fixture
def ax():
    figure = Figure(layout="constrained")
    yield figure.subplots()
    figure.savefig(io.BytesIO())


@pytest.fixture(scope="module")
def model(gbsg2):
    return fit(gbsg2[0].rename({"age": "$age_^$"}), sn.KNN([16, 64], ["box", "triangle"]))


@pytest.fixture(scope="module")
def colon():
    return sn.datasets.colon().filter(etype=2)
