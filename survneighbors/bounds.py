"""The error bounds of Chen (2019). Each function refuses input outside its theorem's conditions.

The constants are far too loose to choose k with: ε = 0.1, θ = 0.5 and γ = 0.05 ask for 9 million
neighbors. What they tell is the rate at which the error falls, n^(−α/(2α+d)) up to a logarithm.

Throughout, `epsilon` is the tolerated error in the sup norm over [0, τ], and a bound is on the
probability of exceeding it. Bounds are returned as the theorems give them, even above 1.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survneighbors.errors import InputError, fraction, one_of, positive_number, whole_number

__all__ = [
    "Constants",
    "Schedule",
    "critical_distance",
    "h_schedule",
    "k_schedule",
    "kernel",
    "kernel_schedule",
    "knn",
    "radius",
    "random_point",
    "sufficient_k",
    "sufficient_n",
    "validation",
    "weighted_edf",
]

_ESTIMATORS = ("kaplan_meier", "nelson_aalen")


@dataclass(frozen=True)
class Constants:
    """What assumptions A3 and A4 say of a distribution. A simulator's `constants()` gives them.

    Args:
        theta: A lower bound, at most 1/2, on the chance of being observed past `tau`.
        tau: The horizon.
        lipschitz_survival: The Hölder constant, in x, of the survival time's density f.
        lipschitz_censoring: The same for the censoring time's density g.
        max_survival_density: The supremum of f up to `tau`.
        max_censoring_density: The supremum of g up to `tau`.
        alpha: The Hölder exponent.
    """

    theta: float
    tau: float
    lipschitz_survival: float
    lipschitz_censoring: float
    max_survival_density: float
    max_censoring_density: float
    alpha: float = 1.0

    def __post_init__(self) -> None:
        _check_theta(self.theta)
        for name, value in vars(self).items():
            positive_number(name, value, or_zero=name.startswith("lipschitz"))
        _require(
            self.lipschitz_survival + self.lipschitz_censoring > 0, "a Hölder constant > 0 (A4)"
        )


class Schedule(NamedTuple):
    """A choice of k or h for n rows, under which the estimator is strongly consistent."""

    value: float
    """k or h."""
    error: float
    """The sup-norm error, which is exceeded with probability at most 1/n²."""
    rate: float
    """α / (2α + d): the error falls as (log n / n) to this power."""


def critical_distance(constants: Constants, epsilon: float, kappa: float = 1.0) -> float:
    """h* = (εθ / 18Λ)^(1/α), within which neighbors are alike enough; for a kernel, with Λ_K."""
    return _critical(constants, fraction("epsilon", epsilon), _smoothness(constants, kappa))


def knn(
    constants: Constants,
    *,
    n: int,
    k: int,
    epsilon: float,
    mass: float,
    estimator: str = "kaplan_meier",
) -> float:
    """The pointwise bound for k-NN.

    `mass` is the probability of the ball of radius `critical_distance` around the point.
    With `estimator="nelson_aalen"` the error is that of the cumulative hazard.
    """
    theta, epsilon = constants.theta, fraction("epsilon", epsilon)
    least, expected = 72 / (epsilon * theta**2), _expected_neighbors(n, mass)
    _require(whole_number("k", k) >= least, f"k ≥ 72 / (ε θ²) = {least:,.1f}, but k is {k:,}")
    _require(k <= expected / 2, f"k ≤ n × mass / 2 = {expected / 2:,.1f}, but k is {k:,}")
    return _box_bound(k, expected, epsilon, theta, estimator)


def radius(
    constants: Constants,
    *,
    n: int,
    h: float,
    epsilon: float,
    mass: float,
    estimator: str = "kaplan_meier",
) -> float:
    """The pointwise bound for a fixed radius. `mass` is that of the ball of radius h."""
    expected = _check_bandwidth(constants, n, h, epsilon, mass, 1.0, 1.0)
    return _box_bound(expected / 2, expected, epsilon, constants.theta, estimator)


def kernel(
    constants: Constants,
    *,
    n: int,
    h: float,
    epsilon: float,
    mass: float,
    kappa: float,
    phi: float = 1.0,
    estimator: str = "kaplan_meier",
) -> float:
    """The pointwise bound for a kernel that is cut off at `phi`, where `kappa` = K(φ) / K(0).

    `mass` is that of the ball of radius φh. For `Gaussian(sigma)`, κ = exp(−1 / (2 sigma²)).
    The triangle and Epanechnikov kernels have κ = 0, which the theorem does not cover.
    """
    expected, theta = _check_bandwidth(constants, n, h, epsilon, mass, kappa, phi), constants.theta
    return (
        math.exp(-expected * theta / 16)
        + math.exp(-expected / 8)
        + 216
        / (epsilon * theta**2 * kappa)
        * math.exp(-expected * epsilon**2 * (theta * kappa) ** 4 / 11664)
        + _checkpoints(epsilon, theta, estimator)
        * math.exp(-expected * (epsilon * theta * kappa) ** 2 / 324)
    )


def random_point(
    constants: Constants,
    *,
    n: int,
    k: int,
    epsilon: float,
    p_min: float,
    d: float,
    bad_mass: float = 0.0,
) -> float:
    """The k-NN bound for a random test point.

    Outside a region of probability `bad_mass`, a ball of radius r ≤ h* has a mass of at least
    `p_min` × r^`d`.
    """
    _require(0 <= bad_mass <= 1, f"0 ≤ bad_mass ≤ 1, but it is {bad_mass}")
    mass = positive_number("p_min", p_min) * critical_distance(
        constants, epsilon
    ) ** positive_number("d", d)
    return knn(constants, n=n, k=k, epsilon=epsilon, mass=mass) + bad_mass


def sufficient_k(*, epsilon: float, theta: float, gamma: float) -> int:
    """The k at which the k-NN bound is at most `gamma`: 648 / (ε² θ⁴) × log(32 / (εγ))."""
    _check_theta(theta)
    epsilon, gamma = fraction("epsilon", epsilon), fraction("gamma", gamma)
    return math.ceil(648 / (epsilon**2 * theta**4) * math.log(32 / (epsilon * gamma)))


def sufficient_n(*, k: int, mass: float) -> int:
    """The training rows that k neighbors need: 2k / mass."""
    return math.ceil(2 * whole_number("k", k) / _expected_neighbors(1, mass))


def k_schedule(constants: Constants, *, n: int, p_min: float, d: float, r_star: float) -> Schedule:
    """k ∝ n^(2α/(2α+d)) (log n)^(d/(2α+d)), where balls up to `r_star` have mass ≥ p_min r^d."""
    h, error, rate = h_schedule(constants, n=n, p_min=p_min, d=d, r_star=r_star)
    # The paper's c₁ n^(2α/(2α+d)) log(c₂n)^(d/(2α+d)) is half the rows expected within h.
    return Schedule(math.floor(n * p_min * h**d / 2), error, rate)


def h_schedule(constants: Constants, *, n: int, p_min: float, d: float, r_star: float) -> Schedule:
    """h ∝ (log n / n)^(1/(2α+d)) for a fixed radius. The arguments are those of `k_schedule`."""
    _check_mass_law(n, p_min, d, r_star)
    alpha, theta, smoothness = constants.alpha, constants.theta, _smoothness(constants, 1.0)
    base = 512 * (2 * alpha + d) * p_min * theta**4 / (649 * alpha)
    c2 = (base * (16 * theta / (9 * smoothness)) ** (d / alpha)) ** (alpha / (5 * alpha + 2 * d))
    return _schedule(constants, smoothness, 1298, c2, n, p_min, d, r_star, 1.0)


def kernel_schedule(
    constants: Constants,
    *,
    n: int,
    p_min: float,
    d: float,
    r_star: float,
    kappa: float,
    phi: float = 1.0,
) -> Schedule:
    """The same for a kernel's bandwidth. `kappa` and `phi` are as for `kernel`."""
    _check_mass_law(n, p_min, d, r_star)
    alpha, theta, smoothness = constants.alpha, constants.theta, _smoothness(constants, kappa)
    base = 64 * (2 * alpha + d) * p_min / (alpha * kappa ** ((d - 2 * alpha) / alpha))
    c2 = (base * (48 / (theta * smoothness)) ** (d / alpha)) ** (alpha / (5 * alpha + 2 * d))
    phi = positive_number("phi", phi)
    return _schedule(constants, smoothness, 11664 / kappa**4, c2, n, p_min, d, r_star, phi)


def weighted_edf(weights: Iterable[float], epsilon: float) -> float:
    """The chance that a weighted empirical distribution function strays `epsilon` from its mean:
    at most 6/ε × exp(−2ε² (Σw)² / (9 Σw²))."""
    w = np.array(list(weights), np.float64)
    _require(0 < epsilon <= 1, f"0 < ε ≤ 1, but epsilon is {epsilon}")
    _require(np.isfinite(w).all() and (w >= 0).all() and w.sum() > 0, "weights ≥ 0, with a sum > 0")
    return float(6 / epsilon * np.exp(-2 * epsilon**2 * w.sum() ** 2 / (9 * (w**2).sum())))


def validation(
    constants: Constants,
    *,
    n: int,
    candidates: Iterable[int],
    epsilon: float,
    gamma: float,
    floor: float,
    mse: float,
    p_min: float,
    d: float,
    r_star: float,
) -> float:
    """A bound on the expected validation IBS of the k chosen from `candidates`.

    Training and validation tables have n rows each, `floor` is θ_LB, and `mse` is the true
    curves' own error. As in the paper, `mse` and the result are not divided by τ. Where a
    condition fails the paper's bound is the trivial τ / θ_LB or more; this names the condition.
    """
    _check_mass_law(n, p_min, d, r_star)
    epsilon, gamma, floor = map(fraction, ("epsilon", "gamma", "floor"), (epsilon, gamma, floor))
    theta, tau, grid = constants.theta, constants.tau, {whole_number("k", k) for k in candidates}
    of_censoring = tau * (
        constants.lipschitz_censoring
        + constants.max_censoring_density * constants.lipschitz_survival * tau / 2
    )
    reach = _critical(constants, epsilon, max(_smoothness(constants, 1.0), of_censoring))
    checkpoints = sum(_checkpoints(epsilon, theta, estimator) for estimator in _ESTIMATORS)
    least = 648 / (epsilon**2 * theta**4) * math.log(4 / gamma * checkpoints)
    most = min(n, n * p_min * reach**d / 2)
    _require(floor <= theta, f"θ_LB ≤ θ = {theta}, but floor is {floor}")
    _require(reach <= r_star, f"a critical distance ≤ r_star, but it is {reach:g}: lower epsilon")
    _require(
        any(least <= k <= most for k in grid), f"a candidate k from {least:,.0f} to {most:,.0f}"
    )
    chance = gamma + math.sqrt(math.log(2 * len(grid) * math.sqrt(n)) / (2 * n)) + 1 / math.sqrt(n)
    error = positive_number("mse", mse, or_zero=True) + epsilon**2 * tau
    return 2 * math.exp(epsilon) * error + tau / floor * chance


def _require(holds: object, condition: str) -> None:
    if not holds:
        raise InputError(f"The theorem does not apply: it needs {condition}.")


def _check_theta(theta: float) -> None:
    _require(0 < theta <= 0.5, f"0 < θ ≤ 1/2 (A3), but theta is {theta}")


def _check_mass_law(n: int, p_min: float, d: float, r_star: float) -> None:
    for name, value in (("n", n), ("p_min", p_min), ("d", d), ("r_star", r_star)):
        positive_number(name, value)


def _expected_neighbors(n: int, mass: float) -> float:
    _require(0 < mass <= 1, f"a ball whose mass is a probability above 0, but it is {mass}")
    return positive_number("n", n) * mass


def _check_bandwidth(
    constants: Constants, n: int, h: float, epsilon: float, mass: float, kappa: float, phi: float
) -> float:
    widest = critical_distance(constants, epsilon, kappa) / positive_number("phi", phi)
    _require(0 < h <= widest, f"0 < h ≤ the critical distance / φ = {widest:g}, but h is {h:g}")
    expected, least = _expected_neighbors(n, mass), 144 / (epsilon * constants.theta**2 * kappa)
    _require(expected >= least, f"n ≥ 144 / (ε θ² κ mass) = {least / mass:,.0f}, but n is {n:,}")
    return expected


def _smoothness(constants: Constants, kappa: float) -> float:
    """Λ, or Λ_K: the larger of the two subproblems' Hölder constants."""
    _require(0 < kappa <= 1, f"0 < κ ≤ 1, a kernel above 0 at its edge (A5), but kappa is {kappa}")
    f, g, tau = constants.lipschitz_survival, constants.lipschitz_censoring, constants.tau
    of_distribution = 2 * tau / (constants.theta * kappa) * (f + g)
    return max(of_distribution, f * tau + constants.max_survival_density * g * tau**2 / 2)


def _critical(constants: Constants, epsilon: float, smoothness: float) -> float:
    return (epsilon * constants.theta / (18 * smoothness)) ** (1 / constants.alpha)


def _checkpoints(epsilon: float, theta: float, estimator: str) -> float:
    """Twice the number of times at which the proof pins down the curve."""
    if one_of("estimator", estimator, _ESTIMATORS) == "kaplan_meier":
        return 8 / epsilon
    return 2 * (3 / epsilon * math.log(1 / theta) + 1)


def _box_bound(k: float, expected: float, epsilon: float, theta: float, estimator: str) -> float:
    return (
        math.exp(-k * theta / 8)
        + math.exp(-expected / 8)
        + 2 * math.exp(-k * epsilon**2 * theta**4 / 648)
        + _checkpoints(epsilon, theta, estimator) * math.exp(-k * epsilon**2 * theta**2 / 162)
    )


def _schedule(
    constants: Constants,
    smoothness: float,
    factor: float,
    c2: float,
    n: int,
    p_min: float,
    d: float,
    r_star: float,
    phi: float,
) -> Schedule:
    alpha, theta = constants.alpha, constants.theta
    rate, least = alpha / (2 * alpha + d), math.exp(alpha / (5 * alpha + 2 * d)) / c2
    _require(n >= least, f"n ≥ e^(α/(5α+2d)) / c₂ = {least:,.0f}, but n is {n:,}")
    base = factor * (5 * alpha + 2 * d) / ((2 * alpha + d) * p_min * theta**4)
    c3 = (base * (18 * smoothness / theta) ** (d / alpha)) ** rate
    error = c3 * (math.log(c2 * n) / n) ** rate
    h = _critical(constants, error, smoothness) / phi
    _require(
        error < 1, f"an error below 1, but n = {n:,} promises only {error:.3g}: n is too small"
    )
    _require(h <= r_star, f"a radius ≤ r_star, but n = {n:,} gives {h:g}: n is too small")
    return Schedule(h, error, rate)
