"""What becomes of missing values, and of labels that no training row had."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from survneighbors.errors import InputError, listing
from survneighbors.runtime.arrays import Flags, Floats, ratio, sums_by
from survneighbors.table.features import FEWEST_BLANKS, Feature, refuse_missing
from survneighbors.table.sample import Sample

MISSING_RULES = ("error", "learn", "drop", "impute")
KEEP = "keep"
"""A further rule for labels, for a user's distance function, which can measure any."""

Unseen = dict[str, list[str]]
"""By feature, the labels that no training row had. A feature with none has a blank, as none had."""

_FALSE_ALARMS = 0.001
_LEAST_LOG_RATIO = 0.2
"""On a large table, even a hazard ratio too near 1 to matter is beyond chance."""
_FATES = {
    "drop": "get no prediction",
    "impute": "are given the commonest level",
    "learn": "count as missing that value",
}


class Completed(NamedTuple):
    values: Floats
    """With every gap filled from the training rows."""
    incomplete: Flags
    """The rows that the rule "drop" leaves without a prediction."""
    unseen: Unseen


def complete(
    features: tuple[Feature, ...], values: Floats, training: Sample, missing: str, labels: str
) -> Completed:
    """Apply the rule `missing` to missing values, and the rule `labels` to unseen labels."""
    if missing == "error":
        refuse_missing(features, values)
    incomplete = np.isnan(values.sum(axis=1)) & (missing == "drop")
    unseen: Unseen = {}
    for position, seen in () if labels == KEEP else training.seen_levels.items():
        name, levels, blank, _ = features[position]
        # The last place stands for a missing value.
        known = np.concatenate([seen, np.zeros(len(levels) - len(seen), bool), [True]])
        codes = np.where(np.isnan(values[:, position]), -1, values[:, position]).astype(np.int64)
        if (new := ~known[codes]).any():
            values = values if unseen else values.copy()
            unseen[name] = [levels[code] for code in np.unique(codes[new])]
            values[new, position] = np.nan if blank is None or labels != "learn" else blank
            incomplete |= new & (labels == "drop")
            if labels == "error":
                raise InputError(
                    f"{_named(unseen)}, which no training row had. Recode to one of "
                    f"{listing(levels[code] for code in np.flatnonzero(seen))}, or fit with "
                    'missing="learn", missing="impute" or missing="drop", which take it for a '
                    "missing value."
                )
    if missing == "learn":
        blanks = np.flatnonzero(np.isnan(values).any(axis=0) & ~training.has_blanks)
        unseen = {features[at].name: [] for at in blanks} | unseen
    return Completed(training.fill(values), incomplete, unseen)


def unseen_warning(unseen: Unseen, rule: str) -> str:
    sentences = []
    if labels := {name: found for name, found in unseen.items() if found}:
        sentences.append(
            f"{_named(labels)}, which no training row had. Those rows {_FATES[rule]}. "
            "To avoid that, merge rare levels or correct the spelling."
        )
    if blank := [name for name in unseen if name not in labels]:
        sentences.append(
            f"Values of {listing(blank)} are missing, as none was in the training rows, so they "
            "are imputed. To learn what such a blank means, fit on rows that have some."
        )
    return " ".join(sentences)


def _named(unseen: Unseen) -> str:
    return "; ".join(f"Feature {name!r} has {listing(labels)}" for name, labels in unseen.items())


def telling_blanks(sample: Sample) -> Iterator[str]:
    """By a log-rank test of each feature's blank rows against the others."""
    blank = np.isnan(sample.values)
    rows = blank.sum(axis=0)
    tested = np.flatnonzero(np.minimum(rows, len(sample) - rows) >= FEWEST_BLANKS)
    if not len(tested):
        return
    needed = -NormalDist().inv_cdf(_FALSE_ALARMS / (2 * len(tested) * sample.causes))
    names = [
        sample.features[position].name
        for position in tested
        if any(
            _predicts(sample, blank[:, position], events, needed) for events in sample.cause_events
        )
    ]
    if names:
        yield (
            f"Whether {listing(names)} is missing clearly predicts the outcome, and imputing hides "
            'that. Fit with missing="learn" to treat being missing as information.'
        )


def _predicts(sample: Sample, group: Flags, events: Flags, needed: float) -> bool:
    size, start = len(sample.grid), sample.start

    def at_risk(weight: Floats) -> Floats:
        entering = 0 if start is None else sums_by(start, weight, size)
        return np.cumsum((sums_by(sample.stop, weight, size) - entering)[::-1])[::-1]

    def while_at_risk(rises: Floats) -> Floats:
        running = np.cumsum(rises)
        return running[sample.stop] - (0 if start is None else running[start])

    everyone, weight = at_risk(sample.weight), sample.weight
    hazard = ratio(sums_by(sample.stop, weight * events, size), everyone, 0.0)
    share = ratio(at_risk(weight * group), everyone, 0.0)
    expected = group * while_at_risk(hazard) - while_at_risk(hazard * share)
    scores = weight * (events * (group - share[sample.stop]) - expected)
    variance = (sums_by(sample.cluster, scores / np.sqrt(sample.copies), 0) ** 2).sum()
    information = (hazard * everyone * share * (1 - share)).sum()
    # With few events in a group, the robust variance alone can be far too small.
    per_event = ratio(
        (weight / sample.copies)[events].sum(keepdims=True), events.sum(keepdims=True), 0.0
    )[0]
    by_chance = needed * np.sqrt(max(variance, per_event * information))
    return bool(abs(scores.sum()) > max(by_chance, _LEAST_LOG_RATIO * information) + 1e-9)
