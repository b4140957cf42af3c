"""What takes the place of the training rows: their features' names, and tables of many subjects."""

from dataclasses import replace
from typing import Any

import numpy as np

from survneighbors.runtime.arrays import Floats, in_proportion, offsets_of, ratio, sums_by
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.randomness import Purpose, shuffled
from survneighbors.runtime.state import State, stored, stored_offsets
from survneighbors.storage.rowless.life_table import LifeTable
from survneighbors.storage.rowless.rounding import Scale
from survneighbors.storage.rowless.source import Source
from survneighbors.storage.rowless.subjects import Headcount
from survneighbors.table.features import Feature
from survneighbors.table.sample import Outline, Sample

_MOST_QUANTILES, _MADE_UP = 40, 1000


class StoredOutline(Outline):
    def __init__(self, description: dict[str, Any], state: State) -> None:
        self.features = tuple(
            Feature(str(name), tuple(map(str, levels)), *others)
            for name, levels, *others in description["features"]
        )
        count = len(self.features)
        self.typical = stored(state, "typical", np.float64, (count,))
        self.has_blanks = stored(state, "has_blanks", np.bool_, (count,))
        self.seen_levels = {
            at: np.ones(len(f.levels), bool) for at, f in enumerate(self.features) if f.levels
        }
        offsets = stored_offsets(state, "margin_offsets", count, state["margins"].shape[1])
        joined = stored(state, "margins", np.float64, (2, offsets[-1]), finite=False)
        self._margins = np.split(joined, offsets[1:-1], axis=1)
        _check_codes(self.features, self.typical, [points for points, _ in self._margins])

        self._rows, subjects, replaces = stored(state, "counts", np.int64, (3,)).tolist()
        if min(self._rows, subjects) < 1 or not ((joined[1] > 0) & (joined[1] <= 1)).all():
            raise ValueError("a count is not positive")
        self.headcount = self.clusters = subjects
        self.replaces = bool(replaces)
        self.causes = int(description["causes"])

        self.life_table = table = LifeTable.restore(state)
        self.origin, self.grid = table.origin, table.grid
        horizon = stored(state, "horizon", np.float64, ())
        self.default_horizon = float(horizon.clip(table.origin, table.last))
        self.tied_events = self.event_weight = table.on_grid(table.events)
        self.event_places = np.flatnonzero(self.tied_events).astype(np.int32)
        self.at_risk = ratio(self.tied_events, table.rises, 0.0)
        self.extinctions = np.empty(0, np.int64)

    def __len__(self) -> int:
        return int(self._rows)

    @lazy
    def representatives(self) -> Sample:
        """Made-up subjects, each of whose features is drawn by itself."""
        values = np.empty((_MADE_UP, len(self.features)))
        for at, (points, shares) in enumerate(self._margins):
            order = shuffled(0, Purpose.EXPLAINING, _MADE_UP, at)
            values[:, at] = points[in_proportion(shares, _MADE_UP, 0.5)][order]
            if (number := self.features[at].flag_of) is not None:
                values[:, at] = np.isnan(values[:, number])
        ones = np.ones(_MADE_UP)
        rows = Sample.of_outcomes(ones, None, ones > 1, ones)
        return replace(rows, features=self.features, values=self.fill(values))


def _check_codes(features: tuple[Feature, ...], typical: Floats, points: list[Floats]) -> None:
    """Compiled loops look levels up without checking."""
    for at, (feature, own) in enumerate(zip(features, points, strict=True)):
        named = [code for code in (feature.blank_code, feature.rare_code) if code is not None]
        codes = np.array([typical[at], *named, *own[~np.isnan(own)]])
        if feature.levels and not np.isin(codes, np.arange(len(feature.levels))).all():
            raise ValueError("a level is unknown")
        if not len(own) or np.isinf(codes).any() or feature.flag_of not in (None, *range(at)):
            raise ValueError("a feature is not described")


def outline_state(source: Source) -> State:
    given, heads = source.given, source.given_heads
    typical = given.fill(np.full(len(given.features), np.nan))
    margins = []
    for at, feature in enumerate(given.features):
        column = given.values[:, at]
        if feature.is_stratum:
            column, typical[at] = source.stratum_codes(column), 0
            margins.append(_level_shares(column, given.weight))
            continue
        if feature.levels:
            found = _level_shares(column, given.weight)
        else:
            typical[at] = source.scale(at).near(typical[at])
            found = _quantile_shares(column, given.weight, heads, typical[at])
        if heads.of_rows(blank := np.isnan(column)) >= heads.enough:
            found = np.column_stack([found, [np.nan, given.weight[blank].sum()]])
        margins.append(found)
    counts = len(source.sample), given.headcount, given.replaces
    return source.life_table.state() | {
        "counts": np.array(counts, np.int64),
        "horizon": np.array(Scale(heads, given.time).near(source.sample.default_horizon)),
        "typical": typical,
        "has_blanks": given.has_blanks,
        "margin_offsets": offsets_of(np.array([each.shape[1] for each in margins])),
        "margins": np.hstack([[points, shares / shares.sum()] for points, shares in margins]),
    }


def _level_shares(codes: Floats, weight: Floats) -> Floats:
    known = ~np.isnan(codes)
    levels, code = np.unique(codes[known], return_inverse=True)
    return np.array([levels, np.bincount(code, weight[known])])


def _quantile_shares(values: Floats, weight: Floats, heads: Headcount, typical: float) -> Floats:
    """The rounded means of groups of subjects, with their weights."""
    if heads.of_rows(known := ~np.isnan(values)) < heads.enough:
        return np.array([[typical], [weight[known].sum()]])
    scale, values, weight = Scale(heads, values), values[known], weight[known]
    gaps = scale.spaced_gaps(_MOST_QUANTILES)
    group, least = np.searchsorted(scale.values[gaps], values), scale.values[np.append(0, gaps + 1)]
    totals = sums_by(group, weight, len(least))
    means = least + sums_by(group, weight * (values - least[group]), len(least)) / totals
    return np.array([list(map(scale.near, means)), totals])
