"""Random numbers as a pure function of a key and a counter (the SplitMix64 mixer).

No state is shared, so no result depends on the order of work or on the threads. numpy's
generators may change between releases; a saved model's tie-breaking must not.
"""

import math
from enum import IntEnum
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survneighbors.runtime.arrays import Offsets
from survneighbors.runtime.jit import helper

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


class Purpose(IntEnum):
    """Keeps the uses of one seed independent. Saved models depend on these numbers."""

    TIES = 1
    FOLDS = 2
    BOOTSTRAP = 3
    SPLITS = 4
    SAMPLING = 5
    PERMUTING = 6
    OWN_SCORE = 7
    BOOSTING = 8
    REFITS = 9
    EXPLAINING = 10
    DISTANCE = 11
    TAIL = 12
    TOTALS = 13


@helper
def draw(key: Any, counter: Any) -> Any:
    """64 random bits from two uint64, or from arrays of them."""
    bits = key + (counter + np.uint64(1)) * _STEP
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@helper
def below(bits: Any, count: int) -> Any:
    """A whole number in [0, count) from random bits."""
    return np.int64(((bits >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32))


def stream(seed: int, purpose: Purpose, count: int, part: int = 0) -> NDArray[np.uint64]:
    return draw(_key(seed, purpose, part), np.arange(count, dtype=np.uint64))


def stream_key(seed: int, purpose: Purpose, part: int = 0) -> np.uint64:
    """From which a compiled loop draws that stream."""
    return _key(seed, purpose, part)[0]


@lru_cache(maxsize=4096)
def _key(*counters: int) -> NDArray[np.uint64]:
    before = _key(*counters[:-1]) if len(counters) > 1 else np.zeros(1, np.uint64)
    return draw(before, np.array([int(counters[-1]) % 2**64], np.uint64))


def shuffled(seed: int, purpose: Purpose, count: int, part: int = 0) -> Offsets:
    """A permutation of range(count). The mixer is one-to-one, so the sort meets no ties."""
    return np.argsort(stream(seed, purpose, count, part))


def uniforms(seed: int, purpose: Purpose, shape: tuple[int, ...]) -> NDArray[np.float64]:
    return (stream(seed, purpose, math.prod(shape)) >> np.uint64(11)).reshape(shape) / 2.0**53
