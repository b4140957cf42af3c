"""What becomes of missing values, and of labels that no training row had."""

from typing import NamedTuple

import numpy as np

from survneighbors.errors import InputError, listing
from survneighbors.runtime.arrays import Flags, Floats
from survneighbors.table.features import Feature, refuse_missing
from survneighbors.table.sample import Sample

MISSING_RULES = ("error", "drop", "impute")
KEEP = "keep"
"""A further rule for labels, for a user's distance function, which can measure any."""

Unseen = dict[str, list[str]]
"""By feature, the labels that no training row had."""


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
        name, levels = features[position]
        # The last place stands for a missing value.
        known = np.concatenate([seen, np.zeros(len(levels) - len(seen), bool), [True]])
        codes = np.where(np.isnan(values[:, position]), -1, values[:, position]).astype(np.int64)
        if (new := ~known[codes]).any():
            values = values if unseen else values.copy()
            unseen[name] = [levels[code] for code in np.unique(codes[new])]
            values[new, position] = np.nan
            incomplete |= new & (labels == "drop")
            if labels == "error":
                raise InputError(
                    f"{_named(unseen)}, which no training row had. Recode to one of "
                    f"{listing(levels[code] for code in np.flatnonzero(seen))}, or fit with "
                    'missing="impute" or missing="drop", which take it for a missing value.'
                )
    return Completed(training.fill(values), incomplete, unseen)


def unseen_warning(unseen: Unseen, rule: str) -> str:
    fate = "get no prediction" if rule == "drop" else "are given the commonest level"
    return (
        f"{_named(unseen)}, which no training row had. Those rows {fate}. "
        "To avoid that, merge rare levels or correct the spelling."
    )


def _named(unseen: Unseen) -> str:
    return "; ".join(f"Feature {name!r} has {listing(labels)}" for name, labels in unseen.items())
