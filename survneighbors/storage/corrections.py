"""What a model from an older file must say of the faults that have been corrected since."""

from collections.abc import Iterator

import numpy as np

from survneighbors.curves.proportional import MOST_JUMPS, coarse_places
from survneighbors.methods.auto import Auto
from survneighbors.methods.base import Method, parameters
from survneighbors.methods.boosted_cox import BoostedCox
from survneighbors.methods.cox import Cox
from survneighbors.selection.plan import Plan
from survneighbors.table.counts import with_frequencies
from survneighbors.table.sample import Sample
from survneighbors.table.sampling import sampled_by_outcome
from survneighbors.table.times import merge_near_ties

_TIES = "its curves now allow for tied event times"
_NEAR_TIES = "close times that lie far from 0 no longer count as one"
_HEAPS = "its curves now keep large steps at their own times"
_PATHS = "its standard errors and intervals are now bounded where features change over time"
_WEIGHTS = "its standard errors and intervals now take sampling weights at the scale of the events"
_HORIZON = "its default horizon now lies after the first event"


def corrections_at_calls(method: Method, version: int) -> dict[str, str]:
    """Most models are never asked these questions, so they are told of them at the call."""
    if version >= 3:
        return {}
    faults = {
        "bound on a heap": "a bound could fall on a time with many tied events, which too few "
        "subjects outlived. It now lies before that time"
    }
    if isinstance(method, Auto | BoostedCox | Cox):
        faults["errors of conditional incidences"] = (
            "the errors of incidences with given= also took in the steps before that time. They "
            "are narrower now"
        )
    return {
        question: f"When this model was saved, {fault}. Save the model again."
        for question, fault in faults.items()
    }


def correction_notice(
    method: Method, sample: Sample, plan: Plan, version: int, former_blend: bool
) -> str | None:
    """`former_blend` says that an `Auto` is the one of format 1."""
    if version >= 3:
        return None
    sentences, changes = [], list(_changes(method, sample, former_blend))
    if plan.horizon is None and sample.default_horizon != sample.upper_quartile():
        changes.append(_HORIZON)
    if changes:
        sentences.append(f"does not predict what it did when it was saved: {'; '.join(changes)}.")
    learns = method.needs_of_fit.subjects or parameters(method).get("adjust")
    if learns and (with_frequencies(sample).frequencies or sampled_by_outcome(sample)):
        sentences.append("was fitted when such case weights could bias the curves.")
    if not sentences:
        return None
    return (
        f"{' It '.join(sentences)} Fit it again to gain all corrections, which CHANGELOG.md lists."
    )


def _changes(method: Method, sample: Sample, former_blend: bool) -> Iterator[str]:
    default = isinstance(method, Auto) and not former_blend
    boosted, times = default or isinstance(method, BoostedCox), sample.stop[sample.event]
    tied_rows = len(sample.event_times) < len(times)
    tied_causes = len(sample.event_times) < len(
        np.unique(times * np.int64(sample.causes) + sample.cause[sample.event])
    )
    if parameters(method).get("adjust"):
        ties = tied_rows or bool((sample.copies[sample.event] > 1).any())
    elif isinstance(method, BoostedCox):
        ties = tied_causes
    else:
        ties = tied_rows and (default or (isinstance(method, Cox) and sample.causes > 1))
    if ties:
        yield _TIES
    if sample.entry is not None and (merge_near_ties(sample.grid) != sample.grid).any():
        yield _NEAR_TIES
    if isinstance(method, Auto) and len(places := np.unique(times)):
        by_rank = places[:: -len(places) // MOST_JUMPS][::-1]
        if not np.array_equal(by_rank, coarse_places(sample)):
            yield _HEAPS
    if default and sample.replaces:
        yield _PATHS
    if boosted and not sample.counted and np.ptp(sample.weight):
        yield _WEIGHTS
