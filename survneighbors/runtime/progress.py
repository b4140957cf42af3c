"""A progress bar for long work, shown only where a person is watching."""

import sys
from collections.abc import Iterable
from typing import TypeVar

Item = TypeVar("Item")

_QUIET_SECONDS = 1.5


def is_watched() -> bool:
    """On a terminal, or in a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def tracked(
    items: Iterable[Item], total: int | None, label: str, show: bool | None
) -> Iterable[Item]:
    """`show=None` shows the bar on a terminal or in a notebook, once the work proves long."""
    if show is False or (show is None and not is_watched()):
        return items
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}% |{bar}| {remaining} left" if total else "{desc} {elapsed}"
    delay = 0 if show else _QUIET_SECONDS
    return tqdm(iter(items), desc=label, total=total, leave=False, delay=delay, bar_format=layout)
