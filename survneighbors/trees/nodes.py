"""A tree's nodes, and the arrays from which they are grown."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survneighbors.runtime.arrays import Flags, Floats, Indices, Offsets

LEAF = -1
WEIGHT, SIGN, TIME, CAUSE = range(4)


class Endpoints(NamedTuple):
    values: Floats
    """(features, endpoints)"""
    levels: Offsets
    """Each feature's number of levels; 0 if it is numeric."""
    outcome: Floats
    """(endpoints, 4), side by side in memory. `SIGN` is −1 for an entry; `CAUSE` counts from 1."""
    causes: int
    size: Floats
    """What an endpoint adds to a leaf's size: a subject's exits add up to 1."""
    cluster: Indices
    sized_by_weight: bool
    """Whether every size and weight is 1, which spares a sum."""


class Rules(NamedTuple):
    max_depth: int
    min_leaf: int
    min_split: int
    max_features: int
    thresholds: int


class Nodes(NamedTuple):
    """A row goes to `child` if its value is at most `threshold`, else to `child + 1`."""

    feature: Indices
    threshold: Floats
    """NaN for a category, whose levels go left where `left_levels` has their bit."""
    child: Indices
    left_levels: Offsets


class Batch(NamedTuple):
    """The thresholds that one pass scores, a lane each."""

    threshold: Floats
    score: Floats
    variance: Floats
    left_size: Floats
    statistic: Floats


class RunningSums(NamedTuple):
    """At each endpoint of a node, for one cause. Rows and deaths are counts, and events weights."""

    time: Floats
    rows: Floats
    events: Floats
    deaths: Floats
    event: Floats
    """The endpoint's own weight, if it is an event."""


class SplitBuffers(NamedTuple):
    """Working space. The arrays down to `spread` describe the current node's endpoints."""

    weight: Floats
    size: Floats
    at_risk: Floats
    value: Floats
    score: Floats
    """(causes, endpoints). U is the sum of the left endpoints' scores."""
    spread: Floats
    """(causes, endpoints): c, on the last endpoint of each time."""
    least_variance: Floats
    """For each cause, below which V is round-off."""
    level_keys: Floats
    sums: RunningSums
    batch: Batch
    features: Offsets
    places: Indices
    """0, 1, …"""
    spare: Indices
    pending: Offsets
    """The stack of nodes still to split: place, first endpoint, end and depth."""
    keys: NDArray[np.uint64]
    abandoned: Flags
    """One flag, which another thread sets when nobody waits for the tree any longer."""


class ScanBuffers(NamedTuple):
    """Working space for trying every threshold."""

    spread_so_far: Floats
    risk_so_far: Floats
    statistic: Floats
    """For the threshold after each endpoint, in the order of their values."""
    fenwick: Floats
    orders: Indices


class Node(NamedTuple):
    length: int
    size: float
    splittable: bool
    sized_by_weight: bool


class NodeValues(NamedTuple):
    """A feature's value at a node's i-th endpoint is `column[places[i]]`."""

    column: Floats
    places: Indices
    lasting: float
    """The share of a split's statistic that would hold on other rows."""
