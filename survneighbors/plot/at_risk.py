"""The numbers at risk under a plot, which follow its axis. Importing this imports matplotlib."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Text

from survneighbors.errors import Notices
from survneighbors.plot.canvas import make_room
from survneighbors.plot.captions import AT_RISK, LINE_HEIGHT, add_caption, depth_in_use
from survneighbors.runtime.arrays import Floats
from survneighbors.table.times import ROUND_OFF

_SLACK = 1e-9


class _RiskSets:
    """What one curve's table tells of those at risk between its times."""

    def __init__(self, rows: pl.DataFrame) -> None:
        has_exits = {"n_event", "n_censor"} <= set(rows.columns)
        # With competing causes, a time has a row for each.
        exits = pl.sum("n_event") + pl.first("n_censor") if has_exits else pl.lit(np.nan)
        by_time = rows.group_by("time").agg(pl.first("n_risk"), exits=exits).sort("time")
        self._times, self._counts, leaving = by_time.to_numpy().T.astype(np.float64)
        lost, slack = -np.diff(self._counts, append=0), _SLACK * self._counts.max()
        self.has_entries = bool((lost < np.nan_to_num(leaving) - slack).any())
        self.may_enter_late = self.has_entries or _begins_late(self._times)
        # Where rows enter late or change their weights, no count shows that a time is absent.
        inner_gaps = (lost > leaving + slack)[:-1] & (not self.has_entries)
        thinned = inner_gaps.any() or not (self.has_entries or _begins_at_one(rows))
        self._gap_before = np.array([thinned, *inner_gaps, not lost[-1] <= leaving[-1] + slack])

    def begun(self, time: float) -> bool:
        """Under delayed entry, the first count says nothing of the times before it."""
        return not self.has_entries or time >= self._times[0]

    def at(self, time: float) -> float | None:
        """None where the table lacks the next observed time."""
        place = np.searchsorted(self._times, time * (1 - ROUND_OFF))
        listed = place < len(self._times) and self._times[place] <= time * (1 + ROUND_OFF)
        return np.append(self._counts, 0)[place] if listed or not self._gap_before[place] else None


def _begins_late(times: Floats) -> bool:
    """Rows that all enter before the first exit leave no other trace in the counts."""
    return len(times) > 1 and bool(times[0] > 10 * np.median(np.diff(times)))


def _begins_at_one(rows: pl.DataFrame) -> bool:
    if not {"n_event", "survival"} <= set(rows.columns):
        return True
    survival, events, at_risk = rows.sort("time")["survival", "n_event", "n_risk"].row(0)
    return bool(np.isclose(survival, 1 - events / at_risk, 0, _SLACK))


class NumbersAtRisk(Artist):
    """Under each tick, the weight at risk at the next observed time.

    No event tells of new ticks. So the figure draws this before its axes, and it writes them anew.
    """

    zorder = -np.inf

    def __init__(self, ax: Axes, groups: dict[str, pl.DataFrame], colors: dict[str, Any]) -> None:
        super().__init__()
        self._ax, self._ticks, self._notices = ax, [np.nan], Notices()
        self._top = depth_in_use(ax) + LINE_HEIGHT
        self._lines: list[tuple[int, Any, _RiskSets]] = []
        self._numbers: list[Text] = []
        left = max(5.5 * max(map(len, colors)) - 25, 10)
        make_room(ax, left=left, below=22 + LINE_HEIGHT * len(colors))
        self._heading = self._write("At risk", None, 0, weight="bold")
        for line, (label, color) in enumerate(colors.items(), start=1 if any(colors) else 0):
            self._write(label, None, line, color=color)
            if label in groups:
                self._lines.append((line, color, _RiskSets(groups[label])))
        late = any(sets.may_enter_late for *_, sets in self._lines)
        add_caption(ax, *["The numbers at risk are those at the next observed time"] * late)
        self.set_in_layout(False)
        ax.figure.add_artist(self)
        ax.callbacks.connect("xlim_changed", self._follow_ticks)
        self._follow_ticks()

    def draw(self, renderer: Any) -> None:
        self._follow_ticks()

    def _follow_ticks(self, _: Axes | None = None) -> None:
        low, high = sorted(self._ax.get_xlim())
        ticks = [tick for tick in self._ax.get_xticks() if max(low, 0) <= tick <= high]
        if ticks == self._ticks or self._heading not in self._ax.texts:
            return
        for number in self._numbers:
            number.remove()
        self._ticks, self._numbers = ticks, []
        for line, color, sets in self._lines:
            for tick in filter(sets.begun, ticks):
                if (count := sets.at(tick)) is None:
                    self._notices.once(
                        "filtered",
                        "Some numbers at risk are left out, since the table lacks some of its "
                        "times or counts. Pass the whole table in at_risk=.",
                    )
                    continue
                text = f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
                self._numbers.append(self._write(text, tick, line, color=color))

    def _write(self, text: str, time: float | None, line: int, **style: Any) -> Text:
        """Without a time, to the left of the axes."""
        beside = time is None
        return self._ax.annotate(
            text,
            (time or 0, 0),
            (-18 * beside, -self._top - LINE_HEIGHT * line),
            ("axes fraction" if beside else "data", "axes fraction"),
            "offset points",
            size=9,
            ha="right" if beside else "center",
            gid=AT_RISK,
            **style,
        )
