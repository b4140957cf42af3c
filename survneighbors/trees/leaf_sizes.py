"""The default size of a leaf, and larger ones that are read off the same trees."""

from survneighbors.table.sample import Sample
from survneighbors.table.sampling import widening
from survneighbors.trees.ensemble import Trees

_LEAVES_A_SPLIT = 3
_EVENTS_A_LEAF = 5
"""Of each cause, on average."""


def default_min_leaf(sample: Sample) -> int:
    return max(3, round(sample.headcount ** (1 / 3)))


def leaf_against_bias(sample: Sample) -> int:
    """Where weights go with the outcome, as in a case-cohort study, leaves must be larger.

    Trees seek out places with few of the heavy rows, and a leaf of m rows then overstated the risk
    by about 5 / m in simulations.
    """
    least = default_min_leaf(sample)
    return max(least, min(widening(sample) * least, sample.subjects // 10))


def leaf_for_events(sample: Sample) -> int:
    """Where a kind of event is rare, leaves of the usual size do worse than a single curve."""
    events = sample.weight[sample.event].sum() if sample.frequencies else sample.event.sum()
    if sample.causes == 1 and events > sample.headcount / 4:
        return 0
    return int(
        min(
            _EVENTS_A_LEAF * sample.causes * sample.headcount / max(events, 1),
            sample.headcount / 10,
        )
    )


def leaf_sizes(sample: Sample, least: int) -> list[int]:
    """Doubling, up to a bound that keeps a neighborhood's cost well below that of all rows."""
    most = min(sample.headcount / 6, 3 * sample.headcount**0.5)
    return [least * 2**power for power in range(max(int(most / least).bit_length(), 1))]


def smallest_split(leaf: int, grown_leaf: int) -> int:
    """The subjects that a node needs to keep its split, for leaves of about that `min_leaf`."""
    return 0 if leaf == grown_leaf else _LEAVES_A_SPLIT * leaf


def cut_back(ensemble: Trees, sample: Sample, subjects: int) -> Trees:
    """With every node of fewer subjects as a leaf."""
    if not subjects:
        return ensemble
    return ensemble.without_splits_below(subjects * ensemble.rows_held / sample.headcount)
