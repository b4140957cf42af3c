"""What a fit has learned, as the named arrays that a model file holds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

State = dict[str, NDArray[Any]]


def prefixed(prefix: str, state: State) -> State:
    return {f"{prefix}.{name}": array for name, array in state.items()}


def part_of(prefix: str, state: State) -> State:
    """What `prefixed` put in."""
    start = f"{prefix}."
    return {
        name.removeprefix(start): each for name, each in state.items() if name.startswith(start)
    }


def stored(
    state: State, name: str, dtype: Any, shape: tuple[int, ...], *, finite: bool = True
) -> NDArray[Any]:
    """An array of a saved state, if it is what the estimator needs."""
    array = state[name]
    if array.dtype != dtype or array.shape != shape or (finite and not np.isfinite(array).all()):
        raise ValueError(f"the array {name!r} has the wrong type, shape or values")
    return np.array(array, order="C")


def stored_offsets(state: State, name: str, segments: int, total: int) -> NDArray[np.int64]:
    offsets = stored(state, name, np.int64, (segments + 1,))
    if offsets[0] != 0 or offsets[-1] != total or (offsets[1:] < offsets[:-1]).any():
        raise ValueError(f"the offsets {name!r} are out of order")
    return offsets
