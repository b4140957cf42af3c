"""Simulated tables of several shapes, with their true curves."""

import numpy as np
import polars as pl

# Each gives the log rate and the Weibull shape, from standard normal features.
SHAPES = {
    "linear": lambda x: (x[:, :4] @ [0.5, -0.4, 0.3, 0.2], 1.3),
    "interactions": lambda x: (0.6 * x[:, 0] * x[:, 1] + 0.8 * (x[:, 2] > 0) * x[:, 3], 1.3),
    "crossing": lambda x: (0.4 * x[:, 1], np.where(x[:, 0] > 0, 0.7, 2.2)),
    "sparse": lambda x: (0.6 * x[:, 0] + 0.5 * np.abs(x[:, 1]), 1.3),
    "steps": lambda x: (
        0.9 * (x[:, 0] > 0.3) - 0.7 * (x[:, 1] < -0.5) + 0.6 * (x[:, 2] > 1) - 0.3,
        1.3,
    ),
    "boxes": lambda x: (
        1.2 * (x[:, 0] > 0) * (x[:, 1] > -0.5) - 0.8 * (x[:, 2] > 0.5) * (x[:, 0] < 0),
        1.3,
    ),
    "products": lambda x: (0.5 * x[:, 0] * x[:, 1] - 0.4 * x[:, 2] * x[:, 3], 1.3),
    "weak": lambda x: (0.15 * x[:, 0] - 0.1 * np.abs(x[:, 1]) + 0.1 * (x[:, 2] > 0), 1.3),
    "mixed": lambda x: (
        0.6 * x[:, 0] + 0.6 * np.sin(2 * x[:, 1]) + 0.5 * x[:, 2] * (x[:, 0] > 0) - 0.2,
        1.3,
    ),
}


class Simulation:
    """With `messy`, the table shows correlated features, some skewed and some as flags."""

    def __init__(self, shape: str, rows: int, features: int, seed: int, messy: bool = False):
        generator = np.random.default_rng(seed)
        x = generator.normal(size=(rows, features))
        if messy:
            x = 0.87 * x + 0.5 * generator.normal(size=(rows, 1))
        log_rate, weibull = SHAPES[shape](np.pad(x[:, :4], ((0, 0), (0, max(0, 4 - features)))))
        self.rate, self.weibull = np.exp(log_rate), np.broadcast_to(weibull, rows)
        event_time = generator.weibull(self.weibull) / self.rate
        censoring_time = generator.exponential(2.5, rows)
        if messy:
            x[:, ::3], x[:, 4::3] = np.exp(x[:, ::3]), x[:, 4::3] > 0.5
        self.x, self.time = x, np.minimum(event_time, censoring_time)
        self.event = event_time <= censoring_time

    @property
    def table(self) -> pl.DataFrame:
        columns = {f"x{number}": values for number, values in enumerate(self.x.T)}
        return pl.DataFrame({**columns, "time": self.time, "event": self.event})

    def survival(self, times: np.ndarray) -> np.ndarray:
        return np.exp(-((self.rate[:, None] * times) ** self.weibull[:, None]))

    def error(self, survival: np.ndarray, times: np.ndarray) -> float:
        """The root mean squared distance from the true curves."""
        truth = self.survival(times)
        return float(np.sqrt(np.mean((survival.reshape(truth.shape) - truth) ** 2)))


TIMES = np.linspace(0.02, 1.5, 100)
OUTCOME = {"time": "time", "event": "event"}
