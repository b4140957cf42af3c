"""The numbers at risk under a plot, which follow its axis. Importing this imports matplotlib."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Text

from survneighbors.plot.canvas import make_room
from survneighbors.table.times import ROUND_OFF


class NumbersAtRisk(Artist):
    """Under each tick, the weight at risk at the next observed time.

    No event tells of new ticks. So the figure draws this before its axes, and it writes them anew.
    """

    zorder = -np.inf

    def __init__(self, ax: Axes, groups: dict[str, pl.DataFrame], colors: dict[str, Any]) -> None:
        super().__init__()
        self._ax, self._ticks = ax, [np.nan]
        self._lines: list[tuple[Any, ...]] = []
        self._numbers: list[Text] = []
        make_room(ax, left=max(5.5 * max(map(len, colors)) - 25, 10), below=22 + 12 * len(colors))
        self._heading = self._write("At risk", None, 0, weight="bold")
        for line, (label, color) in enumerate(colors.items(), start=1 if any(colors) else 0):
            self._write(label, None, line, color=color)
            if label in groups:
                self._lines.append(
                    (line, color, *groups[label].sort("time")["time", "n_risk"].to_numpy().T)
                )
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
        for line, color, times, counts in self._lines:
            # Under delayed entry, the first count says nothing of the times before it.
            first = times[0] if (np.diff(counts) > 0).any() else 0
            for tick in (tick for tick in ticks if tick >= first):
                count = np.append(counts, 0)[np.searchsorted(times, tick * (1 - ROUND_OFF))]
                text = f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
                self._numbers.append(self._write(text, tick, line, color=color))

    def _write(self, text: str, time: float | None, line: int, **style: Any) -> Text:
        """Without a time, to the left of the axes."""
        beside = time is None
        return self._ax.annotate(
            text,
            (time or 0, 0),
            (-18 * beside, -42 - 12 * line),
            ("axes fraction" if beside else "data", "axes fraction"),
            "offset points",
            size=9,
            ha="right" if beside else "center",
            **style,
        )
