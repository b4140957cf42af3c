"""A model's predictions as polars expressions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from survneighbors.curves.forecast import Forecast
from survneighbors.curves.steps import quantiles, restricted_means
from survneighbors.errors import fraction
from survneighbors.model.predictor import ModelCore, warn_of_fallback
from survneighbors.runtime.arrays import Floats, ratio
from survneighbors.selection.holdout import times_from
from survneighbors.table.frames import literal_column, nullable, refuse_rows
from survneighbors.table.times import Time, Times, last_at_or_before, time_values

TimeInput = Time | str | pl.Expr
_Compute = Callable[[Forecast, Floats], Floats]
"""From a forecast and its rows' time arguments, as (rows, arguments), to a value a row."""

_WIDTH_WORTH_A_SORT = 4096


class Expressions(ModelCore):
    def survival(self, t: TimeInput, given: TimeInput | None = None) -> pl.Expr:
        """The chance of being event-free past `t`, with each row's features held fixed.

        Args:
            t: A time, a column's name or an expression.
            given: The time that the subject is known to have reached: S(t) / S(given).
                Null where S(given) is 0.
        """
        if given is None:
            return self._expression("survival", lambda *at: _values(*at)[0][:, 0], t=t)
        return self._expression("survival", _conditional_survival, t=t, given=given)

    def cumulative_hazard(self, t: TimeInput) -> pl.Expr:
        """The cumulative hazard at `t`: Nelson-Aalen's, for the neighbor methods and forests."""
        return self._expression("cumulative_hazard", lambda *at: _values(*at)[1][:, 0], t=t)

    def quantile(self, p: float) -> pl.Expr:
        """The time by which a share `p` has had the event; null if the curve never gets there."""
        p = 1.0 if p == 1 else fraction("p", p)
        return self._expression("quantile", lambda of, _: quantiles(of.steps, of.sample.grid, p))

    def median(self) -> pl.Expr:
        """The median survival time; null if the curve stays above one half."""
        return self.quantile(0.5).alias("median")

    def rmst(self, horizon: TimeInput) -> pl.Expr:
        """The restricted mean survival time: the area under the curve up to `horizon`."""

        def compute(forecast: Forecast, horizons: Floats) -> Floats:
            return restricted_means(forecast.steps, forecast.sample.grid, horizons[:, 0])

        return self._expression("rmst", compute, horizon=horizon)

    def risk(self, times: Times | None = None) -> pl.Expr:
        """The cumulative hazard summed over `times`. Higher is worse.

        By default the times are the distinct event times of the training rows.
        """
        summed = self._sample.event_times if times is None else self._times(times)
        counts = times_from(self._sample.grid, summed)
        return self._expression("risk", lambda forecast, _: forecast.risk(counts))

    def _expression(self, name: str, compute: _Compute, **times: Any) -> pl.Expr:
        varying = {
            role: literal_column(time) if isinstance(time, str) else time
            for role, time in times.items()
            if isinstance(time, str | pl.Expr)
        }
        fixed = {
            role: self._time(role, time) for role, time in times.items() if role not in varying
        }
        inputs = [literal_column(f).alias(str(at)) for at, f in enumerate(self.columns.features)]
        inputs += [expression.alias(role) for role, expression in varying.items()]
        warned = False

        def warn_once(count: int) -> None:
            nonlocal warned
            if not warned:
                warned = True
                warn_of_fallback(count)

        def apply(packed: pl.Series) -> pl.Series:
            field = packed.struct.field
            arguments = np.empty((len(packed), len(times)))
            for at, role in enumerate(times):
                arguments[:, at] = fixed[role] if role in fixed else self._time_column(field(role))
            features = [field(str(at)).alias(f) for at, f in enumerate(self.columns.features)]
            return nullable(name, self._evaluate(features, arguments, compute, warn_once))

        return pl.struct(inputs).map_batches(apply, pl.Float64, is_elementwise=True).alias(name)

    def _time_column(self, series: pl.Series) -> Floats:
        times = time_values(series, durations=self._training.durations)
        refuse_rows(series, times < 0, "is negative", "Times are at least 0.")
        return times

    def _evaluate(
        self,
        features: list[pl.Series],
        arguments: Floats,
        compute: _Compute,
        on_fallback: Callable[[int], None],
    ) -> Floats:
        request = self._request(features)
        null = request.incomplete | np.isnan(arguments).any(axis=1)
        arguments = np.where(np.isnan(arguments), 0.0, arguments)
        copy_of: Any = slice(None)
        if self._estimator.width > _WIDTH_WORTH_A_SORT and len(null) > 1:
            # Huge neighborhoods come from a few discrete features, and then rows repeat.
            rows = np.column_stack([request.queries.values, arguments, request.incomplete])
            _, distinct, copy_of = np.unique(rows, axis=0, return_index=True, return_inverse=True)
            request, arguments, copy_of = (
                request.take(distinct),
                arguments[distinct],
                copy_of.ravel(),
            )

        def work(forecast: Forecast, block: slice) -> Floats:
            return np.where(forecast.undefined, np.nan, compute(forecast, arguments[block]))

        values = np.concatenate(list(self._blocks(request, work, on_fallback=on_fallback)))
        return np.where(null, np.nan, values[copy_of])


def _values(forecast: Forecast, times: Floats) -> tuple[Floats, Floats]:
    return forecast.at(last_at_or_before(forecast.sample.grid, times))


def _conditional_survival(forecast: Forecast, times: Floats) -> Floats:
    survival = _values(forecast, times)[0]
    return np.minimum(ratio(survival[:, 0], survival[:, 1], np.nan), 1)
