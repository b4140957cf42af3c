"""Kernels: from distances to weights."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from survneighbors.errors import InputError, listing, positive_number
from survneighbors.neighborhoods.weights import Neighborhoods
from survneighbors.runtime.arrays import Floats, Indices, Offsets, offsets_of
from survneighbors.runtime.jit import helper, jit
from survneighbors.table.times import ROUND_OFF

KERNEL_NAMES = ("box", "triangle", "epanechnikov")
_BOX, _TRIANGLE, _EPANECHNIKOV, _GAUSSIAN = range(4)
_LEAST_WEIGHT = 1e-100
"""Below this a Gaussian weight counts as 0, since its square would underflow."""


@dataclass(frozen=True)
class Gaussian:
    """The kernel K(u) = exp(−u² / (2 sigma²)), cut off beyond u = 1."""

    sigma: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "sigma", positive_number("sigma", self.sigma))


KernelShape = str | Gaussian


def checked_kernel(kernel: Any) -> KernelShape:
    if isinstance(kernel, Gaussian) or (isinstance(kernel, str) and kernel in KERNEL_NAMES):
        return kernel
    raise InputError(
        f"kernel={kernel!r} is not known. Use one of {listing(KERNEL_NAMES)} or sn.Gaussian(sigma)."
    )


class Matches(NamedTuple):
    """What a search found: each query's rows. A k-nearest search lists the nearest first."""

    offsets: Offsets
    rows: Indices
    distances: Floats


def in_order_of(parts: list[tuple[Offsets, Matches]]) -> Matches:
    """The matches of all queries, from those of some positions each."""
    if len(parts) == 1:
        return parts[0][1]
    query = np.concatenate([np.repeat(rows, np.diff(found.offsets)) for rows, found in parts])
    order, count = np.argsort(query, kind="stable"), sum(len(rows) for rows, _ in parts)
    return Matches(
        offsets_of(np.bincount(query, minlength=count)),
        np.concatenate([found.rows for _, found in parts])[order],
        np.concatenate([found.distances for _, found in parts])[order],
    )


def weigh_nearest(matches: Matches, k: int, kernel: KernelShape, cases: Floats) -> Neighborhoods:
    """K(distance / k-th distance) for the first k; equal weights where that leaves none."""
    return _weigh(matches, k, 0.0, kernel, cases)


def weigh_within(matches: Matches, h: float, kernel: KernelShape, cases: Floats) -> Neighborhoods:
    """K(distance / h)."""
    return _weigh(matches, 0, h, kernel, cases)


def _weigh(matches: Matches, k: int, h: float, kernel: KernelShape, cases: Floats) -> Neighborhoods:
    size = min(len(matches.rows), k * len(matches.offsets)) if k else len(matches.rows)
    kept = Matches(np.zeros_like(matches.offsets), np.empty(size, np.int32), np.empty(size))
    weights = np.empty(size)
    if isinstance(kernel, Gaussian):
        shape = (_GAUSSIAN, kernel.sigma)
    else:
        shape = (KERNEL_NAMES.index(kernel), 0.0)
    _apply_kernel(matches, k, h, shape, cases, kept, weights)
    used = slice(kept.offsets[-1])
    return Neighborhoods(kept.offsets, kept.rows[used], weights[used], kept.distances[used])


@helper
def _kernel(shape: tuple[int, float], u: float) -> float:
    kind, sigma = shape
    if u > 1 + ROUND_OFF:
        return 0.0
    # A weight of 1e-16 where 0 is meant would matter: alone at risk, its event ends the curve.
    if u > 1 - ROUND_OFF:
        u = 1.0
    if kind == _TRIANGLE:
        return 1 - u
    if kind == _EPANECHNIKOV:
        return 1 - u * u
    if kind == _GAUSSIAN:
        return np.exp(-u * u / (2 * sigma * sigma))
    return 1.0


@jit
def _apply_kernel(
    matches: Matches,
    k: int,
    h: float,
    shape: tuple[int, float],
    cases: Floats,
    kept: Matches,
    weights: Floats,
) -> None:
    out = 0
    for query in range(len(matches.offsets) - 1):
        first, end = matches.offsets[query], matches.offsets[query + 1]
        bandwidth, equal = h, False
        if k and end > first:
            end = first + k if first + k < end else end
            bandwidth = matches.distances[end - 1]
            nearest = matches.distances[first] / bandwidth
            equal = bandwidth == 0 or _kernel(shape, nearest) < _LEAST_WEIGHT
        for match in range(first, end):
            weight = 1.0 if equal else _kernel(shape, matches.distances[match] / bandwidth)
            if weight >= _LEAST_WEIGHT:
                kept.rows[out], kept.distances[out] = matches.rows[match], matches.distances[match]
                weights[out] = weight * cases[matches.rows[match]]
                out += 1
        kept.offsets[query + 1] = out
