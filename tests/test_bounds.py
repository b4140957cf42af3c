from math import exp, floor, log, sqrt

import numpy as np
import pytest

from survneighbors import bounds
from tests.support import close, refused

# Λ = max(2 × 1 / 0.5 × 0.3, 0.2 + 0.1 / 2) = 1.2
CONSTANTS = bounds.Constants(0.5, 1.0, 0.2, 0.1, 1.0, 1.0)
LAW = {"p_min": 1.0, "d": 1, "r_star": 0.5}
POINT = {"n": 10**9, "epsilon": 0.5, "mass": 1e-3}


def test_the_constants_ask_for_nine_million_neighbors():
    k = bounds.sufficient_k(epsilon=0.1, theta=0.5, gamma=0.05)
    assert round(k, -5) == 9_100_000
    n = bounds.sufficient_n(k=k, mass=0.01)
    assert bounds.knn(CONSTANTS, n=n, k=k, epsilon=0.1, mass=0.01) <= 0.05


def test_pointwise_bounds_by_hand():
    close(bounds.critical_distance(CONSTANTS, 0.5), 0.25 / 21.6)
    k = 5000
    common = exp(-k / 16) + 2 * exp(-k / 64 / 648)
    close(bounds.knn(CONSTANTS, k=k, **POINT), common + 16 * exp(-k / 16 / 162))
    close(
        bounds.knn(CONSTANTS, k=k, estimator="nelson_aalen", **POINT),
        common + 2 * (6 * log(2) + 1) * exp(-k / 16 / 162),
    )
    close(bounds.radius(CONSTANTS, h=0.01, **POINT), bounds.knn(CONSTANTS, k=500_000, **POINT))
    expected = 216 / 0.1 * exp(-1e6 * 0.25 * 0.4**4 / 11664) + 16 * exp(-1e6 * 0.04 / 324)
    close(bounds.kernel(CONSTANTS, h=0.005, kappa=0.8, **POINT), expected)
    random = bounds.random_point(CONSTANTS, n=10**9, k=k, epsilon=0.5, p_min=1, d=1, bad_mass=0.1)
    close(random, bounds.knn(CONSTANTS, k=k, **POINT) + 0.1)


@pytest.mark.parametrize("d", [1, 2])
def test_schedules_equal_the_closed_forms_and_keep_their_promise(d):
    n, law = 10**15, LAW | {"d": d}
    c1 = (
        0.5
        * (649 * (5 + 2 * d) / (162 * (2 + d))) ** (d / (2 + d))
        * (1 / 0.6) ** (2 * d / (2 + d))
    )
    c2 = (512 * (2 + d) / 16 / 649 * (8 / 10.8) ** d) ** (1 / (5 + 2 * d))
    k, error, rate = bounds.k_schedule(CONSTANTS, n=n, **law)
    assert abs(k - floor(c1 * n ** (2 / (2 + d)) * log(c2 * n) ** (d / (2 + d)))) <= 1
    assert rate == 1 / (2 + d)
    h = bounds.h_schedule(CONSTANTS, n=n, **law).value
    assert bounds.knn(CONSTANTS, n=n, k=k, epsilon=error, mass=h**d) <= 1 / n**2

    smoothness = 1.2 / 0.8
    c1 = (36 * (5 + 2 * d) / ((2 + d) * (0.5 * smoothness) ** 2 * 0.8**4)) ** (1 / (2 + d))
    c2 = (64 * (2 + d) / 0.8 ** (d - 2) * (96 / smoothness) ** d) ** (1 / (5 + 2 * d))
    close(
        bounds.kernel_schedule(CONSTANTS, n=n, kappa=0.8, **law).value,
        c1 * (log(c2 * n) / n) ** (1 / (2 + d)),
    )


def test_the_weighted_inequality_holds_in_simulation():
    generator = np.random.default_rng(0)
    weights, draws = generator.uniform(size=3000), generator.uniform(size=(200, 3000))
    bound, order = bounds.weighted_edf(weights, 0.12), np.argsort(draws)
    strays = np.abs(np.cumsum(weights[order], axis=1) / weights.sum() - np.sort(draws)).max(axis=1)
    assert np.mean(strays > 0.12) <= bound < 0.1
    close(bounds.weighted_edf([1, 1, 2], 0.5), 12 * exp(-0.5 * 16 / 54))


VALIDATION = {
    "n": 10**10,
    "candidates": [4, 10**6],
    "epsilon": 0.5,
    "gamma": 0.01,
    "floor": 0.25,
    "mse": 0.1,
    **LAW,
}


def test_the_validation_guarantee_by_hand():
    chance = 0.01 + sqrt(log(4e5) / 2e10) + 1e-5
    close(bounds.validation(CONSTANTS, **VALIDATION), 2 * exp(0.5) * 0.35 + 4 * chance)


@pytest.mark.parametrize(
    ("function", "arguments", "condition"),
    [
        (bounds.knn, POINT | {"k": 10}, "k ≥ 72"),
        (bounds.knn, POINT | {"k": 10**6}, "k ≤ n"),
        (bounds.knn, POINT | {"k": 5000, "epsilon": 2}, "epsilon"),
        (bounds.radius, POINT | {"h": 1}, "critical distance"),
        (bounds.radius, POINT | {"h": 0.01, "n": 1000}, "n ≥ 144"),
        (bounds.kernel, POINT | {"h": 0.001, "kappa": 0}, "A5"),
        (bounds.k_schedule, LAW | {"n": 1000}, "n is too small"),
        (bounds.validation, VALIDATION | {"floor": 0.6}, "θ_LB"),
        (bounds.validation, VALIDATION | {"candidates": [4]}, "a candidate k"),
        (bounds.validation, VALIDATION | {"r_star": 1e-6}, "r_star"),
    ],
)
def test_a_condition_that_fails_is_named(function, arguments, condition):
    with refused(condition):
        function(CONSTANTS, **arguments)
