"""A parametric bootstrap: the whole fit, repeated on outcomes drawn from the model itself.

How far the refits land from the model shows the bias of smoothing as well as the noise.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from survneighbors.curves.batches import Task, measure_queries
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.paths import Paths
from survneighbors.curves.steps import Steps
from survneighbors.fitting.predictor import WholePredictor
from survneighbors.runtime.arrays import Floats, Offsets
from survneighbors.runtime.jit import jit
from survneighbors.runtime.progress import tracked
from survneighbors.runtime.randomness import Purpose, uniforms
from survneighbors.scores.censoring import Censoring
from survneighbors.table.counts import separated
from survneighbors.table.sample import Sample


def refitted(predictor: WholePredictor, count: int) -> Iterator[WholePredictor]:
    # Each subject of a count draws its own outcome, and is then a row like any other.
    given = replace(separated(predictor.training.sample), frequencies=False)
    sample, plan = given.imputed(predictor.training.sample), predictor.plan
    chances = uniforms(plan.seed, Purpose.REFITS, (len(sample), 3, count))
    drawn, censoring = _draw_events(predictor, sample, chances), Censoring(sample)
    for number in tracked(range(count), count, "Refitting", plan.workers.progress):
        end = np.where(
            sample.event, censoring.draw_after(sample.time, chances[:, 2, number]), sample.time
        )
        rows = _followed(given, drawn[:, 0, number], drawn[:, 1, number], end)
        yield WholePredictor(replace(predictor.training, sample=rows), predictor.refit(rows), plan)


def _draw_events(predictor: WholePredictor, sample: Sample, chances: Floats) -> Floats:
    """Each row's event time after its entry, and its cause, as (rows, 2, draws)."""
    estimator = copy(predictor.estimator)
    estimator.coarsen()

    def measure(forecast: Forecast, rows: Offsets) -> Floats:
        paths = None if sample.start is None else Paths.after(sample.start[rows])
        steps, out = forecast.steps_along(paths), np.zeros((len(rows), 2, chances.shape[2]))
        _invert(steps, steps.cause_rises()[0], sample.grid, chances[rows], out)
        return out.reshape(len(rows), -1)

    task, columns = Task(estimator.alone(), np.arange(len(sample)), measure), 2 * chances.shape[2]
    found = measure_queries([task], sample.queries(), columns, predictor.plan.workers, "Drawing")
    return found.values.reshape(len(sample), 2, -1)


@jit
def _invert(steps: Steps, rises: Floats, grid: Floats, chances: Floats, out: Floats) -> None:
    for curve in range(len(out)):
        for draw in range(out.shape[2]):
            jump, level = steps.first[curve], 1.0
            while jump < steps.end[curve] and steps.survival[jump] > chances[curve, 0, draw]:
                jump, level = jump + 1, steps.survival[jump]
            if jump == steps.end[curve]:
                out[curve, 0, draw] = np.inf
                continue
            out[curve, 0, draw] = grid[steps.time[jump]]
            share = chances[curve, 1, draw] * (level - steps.survival[jump])
            for cause in range(len(rises) - 1):
                share -= rises[cause, jump]
                out[curve, 1, draw] += share > 0


def _followed(sample: Sample, time: Floats, cause: Floats, end: Floats) -> Sample:
    """Each subject's rows up to the first in which a drawn event comes before the row's end."""
    event = time <= end
    first_event = np.full(sample.subjects, np.inf)
    np.minimum.at(first_event, sample.subject[event], time[event])
    time = np.minimum(time, end)
    drawn = replace(sample, time=time, event=event, cause=(cause * event).astype(np.int32))
    return drawn.take(time <= first_event[sample.subject])
