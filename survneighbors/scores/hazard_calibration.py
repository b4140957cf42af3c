"""Calibration by Cox's model with follow-up cut at t, and by Fine and Gray's where causes compete.

A row then stays at risk after a competing event, with the weight G(s−) / G(Y−).
"""

import numpy as np

from survneighbors.regression.linear import LinearCox
from survneighbors.regression.newton import inverse_information, newton_step
from survneighbors.regression.partial_likelihood import PartialLikelihood
from survneighbors.runtime.arrays import Floats, ratio, sums_by
from survneighbors.scores.predictions import Predictions


class _FineGray(PartialLikelihood):
    def __init__(self, found: Predictions) -> None:
        rows, own = found.rows, found.rows.cause_events[found.cause]
        super().__init__(rows, own & (rows.stop <= found.place), rows.weight)
        followed, self._stop = found.censoring.before(rows.grid), rows.stop
        self._followed = followed[self.time]
        self._staying = ratio((rows.event & ~own) * 1.0, followed[rows.stop], 0.0)

    def sums(self, values: Floats) -> Floats:
        competing = sums_by(self._stop + 1, values * self._staying, self.timeline.grid_size)
        return super().sums(values) + self._followed * np.cumsum(competing)[self.time]

    def exposure(self, values: Floats) -> Floats:
        so_far = np.cumsum(self.by_time(values * self._followed))
        return super().exposure(values) + self._staying * (so_far[-1] - so_far[self._stop])


def fit_hazards(found: Predictions, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The log of the baseline at t, then β; each row's influence on those; and the next step."""
    fit = LinearCox.fitted(likelihood := _FineGray(found), x)
    totals, rises, _ = fit.found
    moves = fit.scores() @ inverse_information(fit)
    baseline = likelihood.event_weight * likelihood.at_own_event(1 / totals)
    baseline -= fit.mass * likelihood.exposure(rises / totals) + moves @ (fit.means @ rises)
    return (
        np.append(np.log(rises.sum()), fit.beta),
        np.column_stack([baseline / rises.sum(), moves]),
        x @ newton_step(fit.beta, fit),
    )
