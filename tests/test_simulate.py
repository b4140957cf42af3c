import math
from itertools import product

import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.support import close, refused

SIMULATORS = [
    sn.simulate.ExponentialRegression((1, -0.5), censoring_beta=(-1, 1)),
    sn.simulate.WeibullRegression((0.7, 0.2), shape=1.5, censoring_beta=(0, 0.5)),
    sn.simulate.WeibullMixture(30),
]


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_samples_follow_the_true_curves(simulator):
    rows, t = simulator.sample(200_000), 0.5
    assert rows.equals(simulator.sample(200_000))
    s, g = simulator.survival, simulator.censoring
    for half in (rows.filter(pl.col("x1") < pl.col("x1").median()), rows):
        followed = half.select((pl.col("time") > t).mean(), (s(t) * g(t)).mean())
        dead = half.select(
            ((pl.col("time") <= t) * pl.col("event").cast(float) / g("time")).mean(),
            1 - s(t).mean().alias("s"),
        )
        close(*followed.row(0), 0.006)
        close(*dead.row(0), 0.006)


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_constants_are_the_extremes_over_a_grid(simulator):
    constants, mixture = simulator.constants(), len(simulator.features) == 1
    points = (
        np.arange(1.0, 101)[:, None]
        if mixture
        else np.array(list(product(np.linspace(0, 1, 21), repeat=2)))
    )

    def table(x):
        return pl.DataFrame(x, simulator.features, orient="row")

    close(
        table(points)
        .select((simulator.survival(constants.tau) * simulator.censoring(constants.tau)).min())
        .item(),
        0.5,
    )
    times, step = np.linspace(0, constants.tau, 60), 1 if mixture else 1e-4
    for tail, peak, slope in (
        (simulator.survival, constants.max_survival_density, constants.lipschitz_survival),
        (simulator.censoring, constants.max_censoring_density, constants.lipschitz_censoring),
    ):
        densities = [((tail(t) - tail(t + 1e-6)) / 1e-6).alias(str(t)) for t in times]
        f = table(points).select(densities).to_numpy()
        gradient = [
            (table(points + shift).select(densities).to_numpy() - f) / step
            for shift in step * np.eye(points.shape[1])
        ]
        np.testing.assert_allclose(
            [f.max(), np.linalg.norm(gradient, axis=0).max()], [peak, slope], 0.01
        )


def test_exponential_regression_by_hand():
    simulator = sn.simulate.ExponentialRegression([2], rate=0.5)
    close(
        pl.DataFrame({"x1": [0.5]}).select(simulator.survival(3)).item(),
        math.exp(-0.5 * math.e * 3),
    )
    with refused("shape of at least 1"):
        sn.simulate.WeibullRegression(shape=0.5).constants()
