"""The integrated Brier score, exactly: a sum over the jumps of each curve."""

from typing import NamedTuple

import numpy as np

from survneighbors.curves.forecast import Forecast
from survneighbors.curves.steps import FOREVER, Steps
from survneighbors.errors import InputError
from survneighbors.runtime.arrays import Floats, Indices, Rows
from survneighbors.runtime.jit import helper, jit
from survneighbors.runtime.parallel import check_block
from survneighbors.scores.ipcw import Ipcw
from survneighbors.table.sample import REPLACED
from survneighbors.table.times import last_at_or_before, last_before

_TAIL_TIMES = 200


class _Integrals(NamedTuple):
    """Running integrals at each time of the curves' grid."""

    exposure: Floats
    """∫ 1/G so far."""
    remaining: Floats
    """∫ R(s) / R(now) from now to the horizon: the time left, where no row is replaced."""
    log_current: Floats
    last: int
    """The last place before the horizon."""
    floor: float


class _Rows(NamedTuple):
    last_alive: Indices
    exposure_at_entry: Floats
    exposure_at_exit: Floats
    remaining_at_exit: Floats
    log_current_at_exit: Floats
    alive_weight: Floats
    dead_weight: Floats
    floored_weight: Floats
    """What a row that has ended counts for where conditional G is under the floor."""
    free_after_exit: Floats
    """1 after a competing event, and else 0."""


class Integrator:
    """The rows' parts of the IBS integral, for curves on `grid`."""

    def __init__(self, ipcw: Ipcw, grid: Floats, horizon: float) -> None:
        if not 0 < horizon < np.inf:
            raise InputError(f"The horizon is {horizon:g}. Pass a finite horizon= above 0.")
        censoring, rows, marginal = ipcw.censoring, ipcw.rows, ipcw.floor is None
        exposure = censoring.exposure if marginal else np.asarray
        entry, until = np.minimum(ipcw.entry, horizon), np.minimum(ipcw.until, horizon)
        knots = np.minimum(np.append(censoring.grid, horizon), horizon)
        remaining = horizon - knots
        if censoring.replaces:
            _discount(knots, censoring.log_current, remaining)
        # The curves may jump between the censoring curve's times, where the integrals are linear.
        jumps, exits = np.minimum(grid, horizon), ipcw.exit_place
        places = np.maximum(last_at_or_before(censoring.grid, grid), 0)
        self._ipcw, self._horizon = ipcw, horizon
        self._integrals = _Integrals(
            exposure(jumps),
            remaining[places] - (jumps - knots[places]),
            censoring.log_current[places],
            int(last_before(grid, horizon)),
            ipcw.floor or 0.0,
        )
        self._rows = _Rows(
            last_before(grid, until),
            exposure(entry),
            exposure(until),
            knots[exits] - until + remaining[exits],
            censoring.log_current[exits],
            ipcw.alive_weight * (entry < horizon),
            ipcw.dead_weight,
            rows.weight * (rows.ending != REPLACED) / (ipcw.floor or np.inf),
            ipcw.competing.astype(np.float64),
        )

    def losses(self, forecast: Forecast, block: Rows) -> Floats:
        """Each row's ∫ W(t) (1{Y > t} − S(t))² dt."""
        ipcw = self._ipcw
        curves = forecast.of_cause(ipcw.cause).steps_along(ipcw.paths(block, forecast))
        if ipcw.floor is None:
            censoring = curves._replace(end=curves.first)
        else:
            censoring = ipcw.local_censoring(block, forecast)
        rows = _Rows._make(field[block] for field in self._rows)
        flat = _integrate(curves, censoring, self._integrals, rows, np.empty(len(curves.first)))
        if not forecast.extrapolates(np.array(self._horizon)):
            return flat
        return flat + self._change_by_tail(forecast, block)

    def _change_by_tail(self, forecast: Forecast, block: Rows) -> Floats:
        """A tail has no jumps, so what it changes is integrated by the midpoint rule."""
        end = forecast.sample.grid[-1]
        check_block(len(forecast.undefined), 8 * _TAIL_TIMES * len(forecast.undefined))
        step = (self._horizon - end) / _TAIL_TIMES
        times = end + (np.arange(_TAIL_TIMES) + 0.5) * step
        free = self._ipcw.survival(forecast, block, np.append(end, times))
        weights = self._ipcw.weights(times, block, forecast)
        change = weights.squared_errors(free[:, 1:]) - weights.squared_errors(free[:, :1])
        return change.sum(axis=1) * step


@jit
def _discount(knots: Floats, log_current: Floats, remaining: Floats) -> None:
    for i in range(len(knots) - 2, -1, -1):
        stays = np.exp(log_current[i + 1] - log_current[i])
        remaining[i] = knots[i + 1] - knots[i] + stays * remaining[i + 1]


@helper
def _time_of(steps: Steps, curve: int, jump: int) -> int:
    return steps.time[jump] if jump < steps.end[curve] else FOREVER


@jit
def _integrate(
    curves: Steps, censoring: Steps, integrals: _Integrals, rows: _Rows, out: Floats
) -> Floats:
    """Walk through the jumps of S and of conditional G; marginal G is part of the integrals."""
    for row in range(len(out)):
        jump, loss_jump = curves.first[row], censoring.first[row]
        survival, followed, followed_at_exit, loss = 1.0, 1.0, 1.0, 0.0
        for dead in range(2):
            if dead and rows.dead_weight[row] == 0 and rows.floored_weight[row] == 0:
                break
            last = integrals.last if dead else rows.last_alive[row]
            since = -rows.remaining_at_exit[row] if dead else rows.exposure_at_entry[row]
            while True:
                falls, loses = _time_of(curves, row, jump), _time_of(censoring, row, loss_jump)
                time = falls if falls <= loses else loses
                if dead:
                    now = -_remaining(integrals, time, rows.log_current_at_exit[row])
                    weight = rows.dead_weight[row] / followed_at_exit
                    weight = rows.floored_weight[row] if followed < integrals.floor else weight
                    error = survival - rows.free_after_exit[row]
                    loss += weight * error * error * (now - since)
                else:
                    now = integrals.exposure[time] if time <= last else rows.exposure_at_exit[row]
                    weight = rows.alive_weight[row] / max(followed, integrals.floor)
                    loss += weight * (1 - survival) * (1 - survival) * (now - since)
                if time > last:
                    break
                since = now
                if falls <= loses:
                    survival, jump = curves.survival[jump], jump + 1
                else:
                    followed, loss_jump = censoring.survival[loss_jump], loss_jump + 1
            followed_at_exit = followed
        out[row] = loss
    return out


@helper
def _remaining(integrals: _Integrals, time: int, log_current_at_exit: float) -> float:
    if time > integrals.last:
        return 0.0
    fade = integrals.log_current[time] - log_current_at_exit
    return integrals.remaining[time] * (np.exp(fade) if fade < 0 else 1.0)
