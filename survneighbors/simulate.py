"""The paper's example distributions, with their true curves and the constants of its theory.

Each has a Weibull survival time and an independent Weibull censoring time given the features:
S(t | x) = exp(−(rate(x) t)^shape).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from survneighbors.bounds import Constants
from survneighbors.errors import InputError, is_number, positive_number, whole_number
from survneighbors.runtime.arrays import Floats
from survneighbors.table.frames import literal_column
from survneighbors.table.times import time_value

__all__ = ["ExponentialRegression", "WeibullMixture", "WeibullRegression"]

_SUPREMUM_POINTS = 2001


class _Simulator(ABC):
    shape: float

    @property
    @abstractmethod
    def features(self) -> list[str]:
        """The names of the feature columns."""

    @abstractmethod
    def _draw_features(self, generator: np.random.RandomState, n: int) -> np.ndarray: ...

    @abstractmethod
    def _rate(self, *, censoring: bool) -> pl.Expr: ...

    @abstractmethod
    def constants(self) -> Constants:
        """θ, τ, the Lipschitz constants and the largest densities, for `sn.bounds`."""

    def sample(self, n: int, seed: int = 0) -> pl.DataFrame:
        """`n` subjects: the features, `time` and a Boolean `event`."""
        generator = np.random.RandomState(whole_number("seed", seed, 0) % 2**32)
        values = self._draw_features(generator, whole_number("n", n))
        event_time, censoring_time = (
            pl.lit(pl.Series(generator.weibull(self.shape, n))) / self._rate(censoring=censoring)
            for censoring in (False, True)
        )
        return pl.DataFrame(dict(zip(self.features, values.T, strict=True))).with_columns(
            time=pl.min_horizontal(event_time, censoring_time), event=event_time <= censoring_time
        )

    def survival(self, t: float | str | pl.Expr) -> pl.Expr:
        """The true S(t | x), as an expression over the feature columns."""
        return self._tail(t, censoring=False).alias("true_survival")

    def censoring(self, t: float | str | pl.Expr) -> pl.Expr:
        """The true chance of being uncensored past t, G(t | x)."""
        return self._tail(t, censoring=True).alias("true_censoring")

    def _tail(self, t: float | str | pl.Expr, *, censoring: bool) -> pl.Expr:
        t = literal_column(t) if isinstance(t, str) else t
        time = t if isinstance(t, pl.Expr) else time_value("t", t)
        return (-((self._rate(censoring=censoring) * time) ** self.shape)).exp()

    def _horizon(self, rates: Floats, censoring_rates: Floats) -> float:
        """The smallest median of the observed time, at which θ = 1/2."""
        if self.shape < 1:
            raise InputError(
                f"With shape={self.shape} the density is unbounded at 0, and the theory's "
                "constants are infinite. Use a shape of at least 1."
            )
        fastest = (rates**self.shape + censoring_rates**self.shape).max()
        return float((math.log(2) / fastest) ** (1 / self.shape))

    def _densities(self, rates: Floats, tau: float) -> tuple[Floats, Floats]:
        """f(t) and (rate t)^shape, as (rates, times) on a fine grid of [0, τ]."""
        scaled = rates[:, None] * np.linspace(0, tau, _SUPREMUM_POINTS)
        hazard = scaled**self.shape
        return self.shape * rates[:, None] * scaled ** (self.shape - 1) * np.exp(-hazard), hazard


@dataclass(frozen=True)
class WeibullRegression(_Simulator):
    """S(t | x) = exp(−(rate × exp(x·beta) × t)^shape), with x uniform on the unit cube.

    Args:
        beta: A coefficient for each feature; they are named `x1`, `x2`, …
        rate: The rate at x = 0.
        censoring_beta: The same for the censoring time; by default all 0.
        censoring_rate: The censoring time's rate at x = 0.
        shape: The Weibull shape of both times.
    """

    beta: Sequence[float] = (1.0,)
    rate: float = 1.0
    censoring_beta: Sequence[float] | None = None
    censoring_rate: float = 0.5
    shape: float = 2.0

    def __post_init__(self) -> None:
        beta = _coefficients("beta", self.beta)
        given = self.censoring_beta
        censoring_beta = (
            (0.0,) * len(beta) if given is None else _coefficients("censoring_beta", given)
        )
        if len(censoring_beta) != len(beta):
            raise InputError(f"censoring_beta needs one value for each of the {len(beta)} in beta.")
        object.__setattr__(self, "beta", beta)
        object.__setattr__(self, "censoring_beta", censoring_beta)
        for name in ("rate", "censoring_rate", "shape"):
            positive_number(name, getattr(self, name))

    @property
    def features(self) -> list[str]:
        """The names of the feature columns."""
        return [f"x{number + 1}" for number in range(len(self.beta))]

    def _draw_features(self, generator: np.random.RandomState, n: int) -> np.ndarray:
        return generator.uniform(size=(n, len(self.beta)))

    def _parameters(self, censoring: bool) -> tuple[float, Floats]:
        if censoring:
            return self.censoring_rate, np.array(self.censoring_beta)
        return self.rate, np.array(self.beta)

    def _rate(self, *, censoring: bool) -> pl.Expr:
        rate, beta = self._parameters(censoring)
        terms = (pl.col(name) * b for name, b in zip(self.features, beta.tolist(), strict=True))
        return rate * pl.sum_horizontal(terms, ignore_nulls=False).exp()

    def constants(self) -> Constants:
        """θ, τ, the Lipschitz constants and the largest densities, for `sn.bounds`."""
        parts = [self._parameters(censoring) for censoring in (False, True)]
        corners = _extreme_corners(parts[0][1], parts[1][1])
        tau = self._horizon(*(rate * np.exp(corners @ beta) for rate, beta in parts))
        slopes, peaks = [], []
        for rate, beta in parts:
            linear = np.linspace(beta.clip(max=0).sum(), beta.clip(min=0).sum(), _SUPREMUM_POINTS)
            density, hazard = self._densities(rate * np.exp(linear), tau)
            # ∂f/∂x = f × shape × (1 − (rate t)^shape) × beta
            slopes.append(
                float(np.abs(density * self.shape * (1 - hazard)).max() * np.linalg.norm(beta))
            )
            peaks.append(float(density.max()))
        return Constants(0.5, tau, slopes[0], slopes[1], peaks[0], peaks[1])


@dataclass(frozen=True)
class ExponentialRegression(WeibullRegression):
    """S(t | x) = exp(−rate × exp(x·beta) × t): `WeibullRegression` with a shape of 1."""

    shape: float = field(default=1.0, init=False, repr=False)


@dataclass(frozen=True)
class WeibullMixture(_Simulator):
    """One feature, `x1`, uniform on 1, …, 100, whose threshold picks one of two Weibull laws.

    Args:
        threshold: The first law holds up to this value, and the second above it.
        scales: The two scales of the survival time.
        censoring_scales: The two scales of the censoring time.
        shape: The Weibull shape of all four.
    """

    threshold: float = 50
    scales: tuple[float, float] = (1.0, 2.0)
    censoring_scales: tuple[float, float] = (3.0, 2.5)
    shape: float = 2.0

    def __post_init__(self) -> None:
        if not is_number(self.threshold) or not 1 < self.threshold < 100:
            raise InputError(f"threshold must lie between 1 and 100, not {self.threshold!r}.")
        positive_number("shape", self.shape)
        for name in ("scales", "censoring_scales"):
            scales = _coefficients(name, getattr(self, name))
            if len(scales) != 2 or min(scales) <= 0:
                raise InputError(f"{name} must be two numbers above 0, not {scales}.")

    @property
    def features(self) -> list[str]:
        """The names of the feature columns."""
        return ["x1"]

    def _draw_features(self, generator: np.random.RandomState, n: int) -> np.ndarray:
        return generator.randint(1, 101, (n, 1), np.int64)

    def _rate(self, *, censoring: bool) -> pl.Expr:
        low, high = self.censoring_scales if censoring else self.scales
        return pl.when(pl.col("x1") <= self.threshold).then(1 / low).otherwise(1 / high)

    def constants(self) -> Constants:
        """θ, τ, the Lipschitz constants and the largest densities, for `sn.bounds`."""
        rates = [1 / np.array(scales) for scales in (self.scales, self.censoring_scales)]
        tau = self._horizon(*rates)
        f, g = (self._densities(pair, tau)[0] for pair in rates)
        # The laws differ only across the threshold, where the nearest values lie 1 apart.
        steps = (float(np.abs(density[0] - density[1]).max()) for density in (f, g))
        return Constants(0.5, tau, next(steps), next(steps), float(f.max()), float(g.max()))


def _coefficients(name: str, values: object) -> tuple[float, ...]:
    given = np.atleast_1d(np.array(values, dtype=object)).tolist()
    if not given or not all(is_number(value) and math.isfinite(value) for value in given):
        raise InputError(f"{name} must be a list of finite numbers, not {values!r}.")
    return tuple(map(float, given))


def _extreme_corners(beta: Floats, censoring_beta: Floats) -> Floats:
    """The corners of the cube that maximize x·(a beta + (1 − a) censoring_beta) for some a.

    A function that is convex and increasing in both linear predictors peaks at one of them.
    """
    opposed = beta * censoring_beta < 0
    turns = np.unique([0, 1, *(censoring_beta[opposed] / (censoring_beta - beta)[opposed])])
    mixes = (turns[:-1] + turns[1:])[:, None] / 2
    return (mixes * beta + (1 - mixes) * censoring_beta > 0).astype(np.float64)
