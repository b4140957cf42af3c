"""A Cox model's strata, splines and interactions: from their names to the rows' columns."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from survneighbors.errors import InputError, listing
from survneighbors.runtime.arrays import Floats, quantiles
from survneighbors.table.sample import CONTINUED, Sample

_KNOTS = np.array([0.05, 0.35, 0.65, 0.95])


def names(argument: str, given: Any) -> tuple[str, ...]:
    found = _several(given)
    if not all(isinstance(name, str) for name in found):
        raise InputError(f"{argument} must be a column's name or a list of names, not {given!r}.")
    return tuple(dict.fromkeys(map(str, found)))


def pairs(given: Any) -> tuple[tuple[str, ...], ...]:
    found = _several(given)
    if len(found) == 2 and all(isinstance(name, str) for name in found):
        found = [found]
    checked: dict[frozenset[str], tuple[str, ...]] = {}
    for pair in map(_several, found):
        if len(pair) != 2 or not all(isinstance(name, str) for name in pair) or len({*pair}) < 2:
            raise InputError(
                f"interactions must be pairs of two different features, not {given!r}. On the "
                'command line write arm:age. In Python, write [("arm", "age")].'
            )
        checked.setdefault(frozenset(pair), tuple(map(str, pair)))
    return tuple(checked.values())


def _several(given: Any) -> list[Any]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return sorted(given, key=str) if isinstance(given, set | frozenset) else list(given)
    return [] if given is None else [given]


def _position(sample: Sample, name: str, argument: str) -> int:
    own = {
        each.name: at
        for at, each in enumerate(sample.features)
        if each.flag_of is None and not each.is_stratum
    }
    if name not in own:
        nor = "" if sample.strata is None else " Nor is a stratum one."
        raise InputError(
            f"{argument}= names {name!r}, which is no feature.{nor} Choose among "
            f"{listing(own, 20)}, or add it to features=."
        )
    return own[name]


def pair_positions(sample: Sample, named: Iterable[Iterable[str]]) -> list[tuple[int, int]]:
    return [
        (_position(sample, one, "interactions"), _position(sample, other, "interactions"))
        for one, other in named
    ]


def knots(
    sample: Sample, splines: Iterable[str], *, lenient: bool = False, shares: Floats | None = None
) -> dict[int, Floats]:
    """By position. With `lenient`, a feature with too few values gets fewer knots, or a line."""
    found, shares = {}, _KNOTS if shares is None else shares
    for name in splines:
        position = _position(sample, name, "splines")
        if sample.features[position].levels:
            raise InputError(f"Feature {name!r} is a category, so take it out of splines=.")
        # Neither a blank nor a row that was only cut in two is a value of its own.
        flags = [at for at, each in enumerate(sample.features) if each.flag_of == position]
        rows = (sample.ending != CONTINUED) & ~sample.values[:, flags].any(axis=1)
        distinct = len(np.unique(values := sample.values[rows, position]))
        places = quantiles(values, sample.copies[rows], shares) if distinct else values
        usable = min(len(apart := np.unique(places)), distinct)
        if usable < len(shares) and not lenient:
            raise InputError(
                f"Feature {name!r} has too few distinct values for a spline. It has {distinct:,}, "
                f"and its four knots would be {', '.join(f'{each:g}' for each in places)}. Take it "
                "out of splines=, or make it a category."
            )
        if usable == len(apart) > 2:
            found[position] = apart
    return found
