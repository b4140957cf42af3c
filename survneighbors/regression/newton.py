"""The maximum of a concave function, by Newton's method with step halving."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Floats

ROUND_OFF_GAIN = 1e-12
"""For each event, a gain in log likelihood that is still a hundred times its round-off."""
NEGLIGIBLE_GAIN = 0.01
"""One that no prediction would show."""
RUNAWAY_STEP = 1e-3
"""In the log risk. A step that is still this long at the end leads to infinity."""


class Expansion(NamedTuple):
    """A function near a point. Any object with these attributes will do."""

    value: float
    gradient: Floats
    information: Any = None
    """Minus the second derivatives, which `QuasiNewton` does without."""


def inverse_information(here: Any) -> Floats:
    """A direction of which nothing is known gets 0."""
    matrix = here.information
    return np.array(np.linalg.pinv(matrix, hermitian=True), np.float64) if len(matrix) else matrix


def newton_step(_: Floats, here: Any) -> Floats:
    return inverse_information(here) @ here.gradient


def maximize(
    expand: Callable[[Floats], Any],
    point: Floats,
    negligible: float,
    step_from: Callable[[Floats, Any], Floats] = newton_step,
    most_steps: int = 200,
) -> Floats:
    """It ends with a step that promises a `negligible` gain, which is taken without a trial."""
    here = expand(point)
    for _ in range(most_steps):
        step = step_from(point, here)
        while (promising := step @ here.gradient > negligible) and not (
            (there := expand(point + step)).value > here.value
        ):
            step = step / 2
        point = point + step
        if not promising:
            break
        here = there
    return point


class QuasiNewton:
    """L-BFGS: Newton's steps for many terms, with the curvature learned from the last eight."""

    def __init__(self, inverse_curvature: Floats) -> None:
        self._diagonal = inverse_curvature
        self._history: deque[tuple[Floats, Floats, float]] = deque(maxlen=8)
        self._last: tuple[Floats, Floats] | None = None

    def step_from(self, point: Floats, here: Expansion) -> Floats:
        if self._last is not None:
            moved, turned = point - self._last[0], self._last[1] - here.gradient
            if (bend := float(moved @ turned)) > 0:
                self._history.append((moved, turned, 1 / bend))
        self._last, step, factors = (point, here.gradient), here.gradient, []
        for moved, turned, scale in reversed(self._history):
            factors.append(scale * (moved @ step))
            step = step - factors[-1] * turned
        step = self._diagonal * step
        for (moved, turned, scale), factor in zip(self._history, reversed(factors), strict=True):
            step = step + (factor - scale * (turned @ step)) * moved
        return step
