"""Baselines as sums over intervals of many events, spread in proportion to the overall hazard."""

from collections.abc import Iterator

import numpy as np

from survneighbors.curves.cross_fitted import RiskHazards
from survneighbors.curves.proportional import ProportionalHazards
from survneighbors.regression.baseline import Baseline
from survneighbors.regression.cross_fitting import CrossFitted
from survneighbors.regression.timeline import Timeline
from survneighbors.runtime.arrays import Flags, Floats, Indices, offsets_of, ratio, sums_by
from survneighbors.runtime.memory import require_memory
from survneighbors.runtime.state import State, stored, stored_offsets
from survneighbors.storage.rowless.life_table import at_risk_at
from survneighbors.storage.rowless.outline import StoredOutline
from survneighbors.storage.rowless.source import Source
from survneighbors.storage.rowless.subjects import Headcount, group_ends
from survneighbors.table.sample import Sample
from survneighbors.tails.tail import Tail


def baseline_state(source: Source, hazards: ProportionalHazards, columns: int) -> State:
    """The columns are the hazard, its variance and the means, as far as they are wanted."""
    strata, tail = np.flatnonzero(source.kept_strata), source.estimator.tail
    parts, last_times = [], []
    for stratum, rows in zip(strata, _rows_by_stratum(source.sample, strata), strict=True):
        last_times.append(source.life_table.places(source.life_table.cells(rows.grid[-1])))
        slots = np.flatnonzero(hazards.timeline.stratum == stratum)
        times = source.sample.grid[hazards.timeline.times[slots[1:]]]
        heads = Headcount(rows, source.fewest)
        for events, base in zip(rows.cause_events, hazards.baselines, strict=True):
            running = np.column_stack([each[slots] for each in base])[:, :columns]
            parts.append(_by_interval(source, rows, heads, events, times, np.diff(running, axis=0)))
    ends, sums = zip(*parts, strict=True)
    state = {
        "offsets": offsets_of(np.array(list(map(len, ends)))),
        "ends": np.concatenate(ends),
        "sums": np.vstack(sums),
        "last_times": np.array(last_times, np.int32),
        "n_effective": hazards.n_effective[strata],
    }
    if tail is None:
        return state
    # A tail's clock runs from 0 to 1 over follow-up, which may be shorter now.
    length = np.diff(tail.clock(np.array([source.life_table.origin, source.life_table.last])))
    return state | {
        "late_rates": _late_rates(hazards, tail)[:, strata] * length ** tail.shape[:, None]
    }


def _rows_by_stratum(sample: Sample, strata: np.ndarray) -> Iterator[Sample]:
    codes = sample.strata
    return (sample if codes is None else sample.take(codes == each) for each in strata)


def _by_interval(
    source: Source, rows: Sample, heads: Headcount, events: Flags, times: Floats, rises: Floats
) -> tuple[Indices, Floats]:
    """Where the intervals end, and their sums. As in the life table, steps count by risk set."""
    table = source.life_table
    cells, counts = heads.by_value(table.cells(rows.time), events & (rows.time <= table.last))
    ends = cells[group_ends(counts, source.fewest)].astype(np.int64)
    places, count = table.places(ends), len(ends)
    of_step = np.searchsorted(places, np.arange(len(table.grid)))
    weighted, total = (
        sums_by(of_step, table.rises * each, count)[:count]
        for each in (at_risk_at(rows, table.grid), 1)
    )
    interval = np.where(times <= table.last, np.searchsorted(ends, table.cells(times)), count)
    usual = np.append(ratio(weighted, total, 0.0), 0)[interval]
    factor = ratio(at_risk_at(rows, times), usual, 1.0)
    powers = [1, 2, *[1] * rises.shape[1]]
    sums = [
        sums_by(interval, each * factor**power, count)[:count]
        for each, power in zip(rises.T, powers, strict=False)
    ]
    return places, np.transpose(sums)


def _late_rates(hazards: ProportionalHazards, tail: Tail) -> Floats:
    """At a relative risk of 1, as (causes, strata)."""
    if hazards.timeline.stratified:
        return hazards.late_rates_by_stratum(tail)
    _, times, rises = hazards.rises
    return tail.rates_of_hazards(rises @ tail.at_risk[times, None])


class StoredHazards(ProportionalHazards):
    def __init__(self, outline: StoredOutline, state: State, columns: int) -> None:
        position, size, causes = outline.stratum_position, len(outline.grid), outline.causes
        strata = 1 if position is None else len(outline.features[position].levels)
        require_memory(24.0 * strata * causes * size * columns, "The model", "Merge its strata.")
        offsets = stored_offsets(state, "offsets", strata * causes, len(state["ends"]))
        ends = stored(state, "ends", np.int32, (offsets[-1],))
        sums = stored(state, "sums", np.float64, (offsets[-1], columns))
        last_times = stored(state, "last_times", np.int32, (strata,))
        places = np.append(ends, last_times)
        if ((places < 0) | (places >= size)).any() or (sums[:, :2] < 0).any():
            raise ValueError("a baseline is out of range")
        # Of several strata the last is empty, and stands for new ones.
        lengths = np.append(last_times + 2, np.ones(int(position is not None), np.int32))
        starts = offsets_of(lengths)[:-1]
        times = np.concatenate([np.arange(-1, each - 1, dtype=np.int32) for each in lengths])
        running = np.zeros((causes, len(times), max(columns, 2)))
        parts = zip(np.split(ends, offsets[1:-1]), np.split(sums, offsets[1:-1]), strict=True)
        for part, (own_ends, own_sums) in enumerate(parts):
            stratum, cause = divmod(part, causes)
            rises = _spread(outline.life_table.rises, own_ends, own_sums)[: lengths[stratum] - 1]
            running[cause, starts[stratum] + 1 :][: len(rises), :columns] = np.cumsum(rises, axis=0)
        baselines = [Baseline(each[:, 0].copy(), each[:, 1], each[:, 2:]) for each in running]
        super().__init__(outline, Timeline(times, starts, size, None, starts[:0]), baselines)
        self.n_effective = np.append(stored(state, "n_effective", np.float64, (strata,)), 0)
        if "late_rates" in state:
            rates = stored(state, "late_rates", np.float64, (causes, strata))
            self._late_rates = np.pad(np.abs(rates), ((0, 0), (0, 1)))

    def late_rates_of(self, tail: Tail, weighted_rises: Floats) -> Floats:
        _, times, rises = self.rises
        return weighted_rises * ratio(
            self._late_rates[:, :1], rises @ tail.at_risk[times, None], 0.0
        )

    def late_rates_by_stratum(self, tail: Tail) -> Floats:
        return self._late_rates


def _spread(overall: Floats, ends: Indices, sums: Floats) -> Floats:
    """As (times of the grid, columns)."""
    if (np.diff(ends) < 0).any():
        raise ValueError("a baseline's intervals are out of order")
    interval = np.searchsorted(ends, np.arange(len(overall)))
    shares = ratio(overall, sums_by(interval, overall, 0)[interval], 0.0)
    return np.pad(sums, ((0, 1), (0, 0)))[interval] * shares[:, None]


class StoredRiskHazards(StoredHazards, RiskHazards):
    def __init__(
        self, outline: StoredOutline, state: State, columns: int, risks: CrossFitted
    ) -> None:
        super().__init__(outline, state, columns)
        self.risks = risks
