"""The notes under a plot of curves. They leave the top to the user's title."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from survneighbors.plot.canvas import make_room

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AT_RISK, _CAPTION = "at_risk", "caption"
LINE_HEIGHT, _AXIS_DEPTH = 12, 32
"""In points."""


def depth_in_use(ax: Axes) -> float:
    """How far below the axes their label and any numbers at risk reach."""
    texts: Any = ax.texts
    return max((-each.xyann[1] for each in texts if each.get_gid() == AT_RISK), default=_AXIS_DEPTH)


def add_caption(ax: Axes, *lines: str) -> None:
    """Each line once, however many tables are drawn on these axes; and below all else."""
    caption: Any = next((each for each in ax.texts if each.get_gid() == _CAPTION), None)
    former = [] if caption is None else caption.get_text().split("\n")
    if not (shown := list(dict.fromkeys([*former, *lines]))):
        return
    if caption is None:
        look: dict[str, Any] = {"size": 8, "color": "0.35", "va": "top", "gid": _CAPTION}
        caption = ax.annotate("", (0, 0), (0, 0), "axes fraction", "offset points", **look)
    make_room(ax, below=LINE_HEIGHT * (len(shown) - len(former)))
    caption.set_text("\n".join(shown))
    caption.xyann = 0, -depth_in_use(ax) - LINE_HEIGHT / 2
