"""Working through many queries in blocks, so that nothing of size queries × rows is held."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from survneighbors.curves.estimator import Family
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.repeats import Repeated, repeated_queries
from survneighbors.runtime.arrays import Flags, Floats, Offsets, offsets_of
from survneighbors.runtime.parallel import MOST_ENTRIES, Workers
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
        _run(task, queries, out, workers, label)
    return out


def _run(task: Task, queries: Queries, out: Measured, workers: Workers, label: str) -> None:
    width = task.family.width + out.values.shape[2] + queries.values.shape[1] / 4

    def record(candidate: int, forecast: Forecast, rows: Offsets) -> None:
        out.values[candidate, rows] = task.measure(forecast, rows)
        out.undefined[candidate, rows] = forecast.undefined
        out.fell_back[candidate, rows] = forecast.fell_back

    def each_alone(block: slice) -> None:
        for candidate, forecast in enumerate(task.family.forecasts(queries.take(task.rows[block]))):
            record(candidate, forecast, task.rows[block])

    repeats = repeated_queries(queries.take(task.rows)) if task.family.searches else None
    if repeats is None:
        list(workers.blocks(each_alone, len(task.rows), width, label))
        return
    first, kind = repeats
    order, offsets = np.argsort(kind, kind="stable"), offsets_of(np.bincount(kind))

    def each_kind(block: slice) -> None:
        copies = order[offsets[block.start] : offsets[block.stop]]
        for candidate, forecast in enumerate(
            task.family.forecasts(queries.take(task.rows[first[block]]))
        ):
            # A measure may spell out a curve for every copy, so they go in parts that fit a block.
            longest = min(task.family.width, len(forecast.sample.grid)) + out.values.shape[2]
            for part in np.array_split(copies, 1 + int(2 * len(copies) * longest // MOST_ENTRIES)):
                record(candidate, Repeated(forecast, kind[part] - block.start), task.rows[part])

    list(workers.blocks(each_kind, len(first), width, label))
