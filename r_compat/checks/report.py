"""The table of checks, and the one list of tolerances."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl

from r_compat.checks.answers import Answers, AnswerSource
from r_compat.session import RUnavailable

EXACT = 1e-9
"""Both sides compute the same sums in float64. Differences are relative for values above 1."""
VARIANCE = 1e-12
"""For a squared standard error. That holds an error above 0.001 to less than `EXACT`."""
SAME_FOREST = 1e-10
"""The same trees on the same in-bag counts leave even less to round-off."""


def spread_tolerance(ours: np.ndarray, theirs: np.ndarray) -> float:
    """For the mean scores of two default forests, from their scores on the same few splits.

    Their leaves and samples differ, so they may differ by as much as one split does from another.
    Chance adds three standard errors of the mean difference.
    """
    between_splits = np.sqrt((ours.var(ddof=1) + theirs.var(ddof=1)) / 2)
    return float(between_splits + 3 * (ours - theirs).std(ddof=1) / np.sqrt(len(ours)))


def ties_tolerance(theirs: np.ndarray, observed: np.ndarray) -> float:
    """For mean incidences by Efron's rule here, and by a product limit in R.

    Each only approximates tied times, so they may differ by 0.002 and by as much as R's own
    means do from the observed incidences.
    """
    return 0.002 + float(np.abs(theirs - observed).max())


_SCHEMA = {
    "quantity": pl.String,
    "reference": pl.String,
    "max_difference": pl.Float64,
    "tolerance": pl.Float64,
    "status": pl.String,
    "reason": pl.String,
}


class Skipped(Exception):
    """A check cannot run on this model or table."""


class NotInR(Skipped):
    """The R function does not take this kind of model or table at all."""


class Report:
    def __init__(self, source: AnswerSource, *, omit_not_in_r: bool = False) -> None:
        self._source, self._omit_not_in_r = source, omit_not_in_r
        self._lines: list[tuple[Any, ...]] = []
        self._reference = self._version = ""

    @contextmanager
    def section(self, quantity: str, function: str) -> Iterator[None]:
        """Checks against `package::function`. If they cannot run, one row says so, and why."""
        self._reference = function
        try:
            yield
        except (Skipped, RUnavailable) as reason:
            if not (self._omit_not_in_r and isinstance(reason, NotInR)):
                self._lines.append((quantity, function, None, None, "skipped", str(reason)))

    def ask(self, function: str, *needs: str, **arguments: Any) -> Answers:
        """Call an R function of this package, which needs the section's package and `needs`."""
        package = self._reference.partition("::")[0]
        for each in ("survival", *needs):
            self._source.version(each)
        self._version = self._source.version(package)
        return self._source.ask(function, **arguments)

    def compare(self, quantity: str, ours: Any, theirs: Any, tolerance: float = EXACT) -> None:
        difference, reason = _difference(np.ravel(ours).astype(float), np.ravel(theirs))
        status = "pass" if difference <= tolerance else "fail"
        reference = f"{self._reference} {self._version}"
        self._lines.append((quantity, reference, difference, tolerance, status, reason))

    def table(self) -> pl.DataFrame:
        return pl.DataFrame(self._lines, _SCHEMA, orient="row")


def _difference(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, str | None]:
    if ours.shape != theirs.shape or not len(ours):
        return np.inf, f"{len(ours)} values here, {len(theirs)} in R"
    if (np.isnan(ours) != np.isnan(theirs)).any():
        return np.inf, "a value is missing on one side only"
    ours, theirs = ours[~np.isnan(ours)], theirs[~np.isnan(ours)]
    return float((np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1)).max(initial=0)), None
