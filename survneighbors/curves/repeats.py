"""Equal queries, answered once. With a few discrete features, most rows are equal to many."""

import math
from collections.abc import Callable

import numpy as np

from survneighbors.curves.forecast import Forecast
from survneighbors.curves.steps import Steps
from survneighbors.neighborhoods.weights import Neighborhoods
from survneighbors.runtime.arrays import Floats, Indices, Offsets, distinct_rows, offsets_of
from survneighbors.runtime.parallel import check_block
from survneighbors.table.sample import Queries
from survneighbors.tails.tail import Tail

_PROBED_ROWS = 512


def repeated_queries(queries: Queries) -> tuple[Offsets, Offsets] | None:
    """The first query of each kind, and each query's kind; None if few of them repeat."""

    def kinds(rows: slice) -> tuple[Offsets, Offsets]:
        return distinct_rows(np.column_stack([queries.values[rows], queries.left_out[rows]]))

    count = len(queries.values)
    if count < 2:
        return None
    first, kind = kinds(slice(None, None, count // _PROBED_ROWS + 1))
    return kinds(slice(None)) if len(first) < 0.98 * len(kind) else None


class Repeated(Forecast):
    """Query i has the answer of the query `kind[i]` of another forecast."""

    def __init__(self, distinct: Forecast, kind: Offsets) -> None:
        self.sample, self._distinct, self._kind = distinct.sample, distinct, kind
        self.undefined, self.fell_back = distinct.undefined[kind], distinct.fell_back[kind]
        self.tail = distinct.tail

    def build_steps(self) -> Steps:
        return self._distinct.steps.take(self._kind)

    def build_neighborhoods(self) -> Neighborhoods:
        found = self._distinct.neighborhoods
        lengths = np.diff(found.offsets)[self._kind]
        offsets = offsets_of(lengths)
        check_block(len(lengths), offsets[-1])
        entries = np.arange(offsets[-1]) + np.repeat(
            found.offsets[self._kind] - offsets[:-1], lengths
        )
        return Neighborhoods(offsets, found.rows[entries], found.weights[entries])

    def at(self, times: Indices) -> tuple[Floats, Floats]:
        return self._read(self._distinct.at, times)

    def risk(self, times_from: Floats) -> Floats:
        return self._distinct.risk(times_from)[self._kind]

    def late_rates(self, tail: Tail) -> Floats:
        return self._distinct.late_rates(tail)[:, self._kind]

    def censoring(self) -> Steps:
        return self._distinct.censoring().take(self._kind)

    def cause_at(self, times: Indices, cause: int) -> tuple[Floats, Floats]:
        return self._read(lambda asked: self._distinct.cause_at(asked, cause), times)

    def _read(
        self, at: Callable[[Indices], tuple[Floats, Floats]], times: Indices
    ) -> tuple[Floats, Floats]:
        """Each kind is asked for the times of all its copies, which must be consecutive."""
        if len(times) == 1:
            survival, hazard = at(times)
            return survival[self._kind], hazard[self._kind]
        copy = np.arange(len(times)) - np.searchsorted(self._kind, self._kind)
        shape = (len(self._distinct.undefined), int(copy.max()) + 1, times.shape[1])
        check_block(shape[0], math.prod(shape))
        asked = np.full(shape, -1, np.int32)
        asked[self._kind, copy] = times
        survival, hazard = (each.reshape(shape) for each in at(asked.reshape(shape[0], -1)))
        return survival[self._kind, copy], hazard[self._kind, copy]
