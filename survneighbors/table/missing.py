"""What becomes of missing values, and of labels that no training row had."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from survneighbors.errors import InputError, listing
from survneighbors.runtime.arrays import Flags, Floats
from survneighbors.table.features import Feature, refuse_missing
from survneighbors.table.sample import Outline, Sample

MISSING_RULES = ("error", "learn", "drop", "impute")
KEEP = "keep"
"""A further rule for labels, for a user's distance function, which can measure any."""

Unseen = dict[str | tuple[str, str] | None, list[str]]
"""By feature, the labels that no training row had. A feature with none has a blank, as none had.

Under None are the strata that get no prediction, since a stratum is never imputed. Under a name
and a level are the labels that count as that level, since they may be rare ones.
"""

_FATES = {
    "drop": "get no prediction",
    "impute": "are given the commonest level",
    "learn": "count as missing that value",
}


class Completed(NamedTuple):
    values: Floats
    """With every gap filled from the training rows."""
    incomplete: Flags
    """The rows left without a prediction, by the rule "drop" or for want of a stratum."""
    unseen: Unseen


def complete(
    features: tuple[Feature, ...], values: Floats, training: Outline, missing: str, labels: str
) -> Completed:
    """Apply the rule `missing` to missing values, and the rule `labels` to unseen labels."""
    if missing == "error":
        refuse_missing(features, values)
    incomplete = np.isnan(values.sum(axis=1)) & (missing == "drop")
    unseen: Unseen = {}
    if (at := training.stratum_position) is not None and (blank := np.isnan(values[:, at])).any():
        incomplete, unseen = incomplete | blank, {} if missing == "drop" else {None: []}
    given = values
    for position, seen in () if labels == KEEP else training.seen_levels.items():
        feature = features[position]
        # The last place stands for a missing value.
        known = np.concatenate([seen, np.zeros(len(feature.levels) - len(seen), bool), [True]])
        codes = np.where(np.isnan(values[:, position]), -1, values[:, position]).astype(np.int64)
        if not (new := ~known[codes]).any():
            continue
        found = [feature.levels[code] for code in np.unique(codes[new])]
        if feature.rare_code is not None:
            values = values.copy() if values is given else values
            unseen[feature.name, feature.levels[feature.rare_code]] = found
            values[new, position] = feature.rare_code
            continue
        if labels == "error":
            raise _unseen_error(feature, found, seen)
        learned = feature.blank_code is not None and labels == "learn"
        if feature.is_stratum and not learned:
            incomplete, unseen[None] = incomplete | new, found
            continue
        values, unseen[feature.name] = values.copy() if values is given else values, found
        values[new, position] = feature.blank_code if learned else np.nan
        incomplete |= new & (labels == "drop")
    if missing == "learn":
        blanks = np.flatnonzero(np.isnan(values).any(axis=0) & ~training.has_blanks)
        unseen = {features[each].name: [] for each in blanks if each != at} | unseen
    return Completed(training.fill(values), incomplete, unseen)


def _unseen_error(feature: Feature, found: list[str], seen: Flags) -> InputError:
    remedy = (
        'missing="drop", which leaves such rows without a prediction'
        if feature.is_stratum
        else 'missing="learn", missing="impute" or missing="drop", which take it for a '
        "missing value"
    )
    return InputError(
        f"{'Stratum' if feature.is_stratum else 'Feature'} {feature.name!r} has {listing(found)}, "
        "which no training row had. Recode to one of "
        f"{listing(feature.levels[code] for code in np.flatnonzero(seen))}, or fit with {remedy}."
    )


def unseen_warning(unseen: Unseen, rule: str) -> str:
    sentences = []
    if None in unseen:
        which = f"{listing(unseen[None])}, which no training row had" if unseen[None] else "missing"
        sentences.append(
            f"The stratum of some rows is {which}. A stratum is never imputed, so they get no "
            "prediction. To avoid that, merge rare strata or correct those rows."
        )
    if labels := {name: found for name, found in unseen.items() if isinstance(name, str) and found}:
        sentences.append(
            f"{_named(labels)}, which no training row had. Those rows {_FATES[rule]}. "
            "To avoid that, merge rare levels or correct the spelling."
        )
    sentences += (
        f"{_named({key[0]: found})}, which few or no training rows had. Those rows count as "
        f"{key[1]!r}, as the rare labels did. Check the spelling."
        for key, found in unseen.items()
        if isinstance(key, tuple)
    )
    if blank := [name for name in unseen if isinstance(name, str) and name not in labels]:
        sentences.append(
            f"Values of {listing(blank)} are missing, as none was in the training rows, so they "
            "are imputed. To learn what such a blank means, fit on rows that have some."
        )
    return " ".join(sentences)


def _named(unseen: dict[str, list[str]]) -> str:
    return "; ".join(f"Feature {name!r} has {listing(labels)}" for name, labels in unseen.items())


def often_blank(sample: Sample, needed: Callable[[float], float]) -> list[int]:
    """The positions of the features with as many blanks as are `needed` among so many subjects."""
    copies = sample.copies * (sample.weight > 0)
    return np.flatnonzero(copies @ np.isnan(sample.values) >= needed(copies.sum())).tolist()
