"""The rows of a table that scores are checked on."""

from typing import Any

import numpy as np
import polars as pl

from r_compat.checks.case import Case
from r_compat.checks.report import NotInR, Skipped

MOST_ROWS = 1500
_MOST_CELLS = 2e7


class Scored:
    """The first rows of a table that have predictions, with their outcomes and risks."""

    def __init__(self, case: Case, table: pl.DataFrame, cause: Any = None) -> None:
        self._cause = cause
        model = self._model = case.model
        table = case.usable(table).head(MOST_ROWS)
        risk = table.select(model.risk(cause=cause)).to_series()
        self.table = table.filter(risk.is_not_null())
        self.rows = case.outcomes(self.table).with_columns(risk=risk.drop_nulls())
        self._features = case.features(self.table)
        if not self.rows["event"].sum():
            raise Skipped("The table has no event.")
        self.horizon = min(model.horizon, float(self.rows["time"].to_numpy().max()))

    def survival(self, times: np.ndarray) -> np.ndarray:
        if len(times) * len(self.rows) > _MOST_CELLS:
            raise Skipped("There are too many distinct times for R's matrix of predictions.")
        if self._cause is None:
            values = self._model.curves(self._features, times)["survival"]
        else:
            values = (
                1
                - self._model.incidences(self._features, times).filter(cause=self._cause)[
                    "incidence"
                ]
            )
        return values.to_numpy().reshape(-1, len(times))

    def require_plain(self, *, weights: bool = False) -> None:
        if "entry" in self.rows.schema:
            raise NotInR("This R function takes no delayed entry.")
        if not weights and (self.rows["weight"] != 1).any():
            raise NotInR("This R function takes no case weights.")
