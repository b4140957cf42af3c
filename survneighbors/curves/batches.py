"""Working through many queries in blocks, so that nothing of size queries × rows is held."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from survneighbors.curves.estimator import Family
from survneighbors.curves.forecast import Forecast
from survneighbors.runtime.arrays import Flags, Floats, Offsets
from survneighbors.runtime.parallel import Workers
from survneighbors.table.sample import Queries

Measure = Callable[[Forecast, Offsets], Floats]
"""From a forecast and the positions of its queries, to their values as (queries, columns)."""


class Task(NamedTuple):
    """Some of the queries, and who answers them."""

    family: Family
    rows: Offsets
    measure: Measure


class Measured(NamedTuple):
    """Each array begins with the axes (candidates, queries)."""

    values: Floats
    undefined: Flags
    fell_back: Flags


def measure_queries(
    tasks: Iterable[Task], queries: Queries, columns: int, workers: Workers, label: str
) -> Measured:
    """The tasks' rows must make up all queries, and their families be of one size."""
    tasks = list(tasks)
    shape = (len(tasks[0].family.candidates), len(queries.values))
    out = Measured(np.empty((*shape, columns)), np.empty(shape, bool), np.empty(shape, bool))
    for task in tasks:

        def work(block: slice, task: Task = task) -> None:
            rows = task.rows[block]
            for at, forecast in enumerate(task.family.forecasts(queries.take(rows))):
                out.values[at, rows] = task.measure(forecast, rows)
                out.undefined[at, rows], out.fell_back[at, rows] = (
                    forecast.undefined,
                    forecast.fell_back,
                )

        list(workers.blocks(work, len(task.rows), task.family.width + columns, label))
    return out
