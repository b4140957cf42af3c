"""Taking out of the training rows what sets only a few subjects apart."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survneighbors.runtime.arrays import Flags, Floats
from survneighbors.storage.rowless.subjects import Headcount, group_ends
from survneighbors.table.features import Feature, new_name
from survneighbors.table.sample import Sample


class Pooled(NamedTuple):
    sample: Sample
    labels: list[str]
    """The categories that had rare labels."""
    constant: list[str]
    """The numbers and flags in which too few subjects differed from the rest."""

    @classmethod
    def of(cls, given: Sample, heads: Headcount) -> "Pooled":
        features, values, labels, constant = list(given.features), given.values.copy(), [], []
        filled = given.fill(given.values)
        for position, feature in enumerate(features):
            column = values[:, position]
            if feature.is_stratum:
                continue
            if feature.levels:
                if not (common := common_codes(feature, column, heads)).all():
                    features[position] = _pool(feature, column, common, heads)
                    labels.append(feature.name)
                continue
            distinct, counts = heads.by_value(filled[:, position])
            if len(distinct) > 1 and len(group_ends(counts, heads.fewest)) == 1:
                column[~np.isnan(column)] = distinct[counts.argmax()]
                constant.append(feature.name)
        if not labels and not constant:
            return cls(given, [], [])
        return cls(replace(given, features=tuple(features), values=values), labels, constant)


def common_codes(feature: Feature, codes: Floats, heads: Headcount) -> Flags:
    present, counts = heads.by_value(codes)
    return np.isin(np.arange(len(feature.levels)), present[counts >= heads.enough])


def with_levels(feature: Feature, kept: Flags) -> Feature:
    blank = feature.blank_code
    return feature._replace(
        levels=tuple(level for level, keep in zip(feature.levels, kept, strict=True) if keep),
        blank_code=int(kept[:blank].sum()) if blank is not None and kept[blank] else None,
    )


def _pool(feature: Feature, codes: Floats, common: Flags, heads: Headcount) -> Feature:
    """It recodes in place. Rare labels that are still few together join the commonest."""
    if feature.blank_code is not None and not common[feature.blank_code]:
        codes[codes == feature.blank_code] = np.nan
    known = ~np.isnan(codes)
    rare = known & ~common[np.nan_to_num(codes).astype(np.int64)]
    codes[known] = (np.cumsum(common) - 1)[codes[known].astype(np.int64)]
    pooled = with_levels(feature, common)
    if heads.of_rows(rare) >= heads.enough or not common.any():
        codes[rare] = code = len(pooled.levels)
        pooled = pooled._replace(levels=(*pooled.levels, new_name("(rare)", pooled.levels)))
    else:
        present, counts = heads.by_value(codes, known & ~rare)
        codes[rare] = code = int(present[counts.argmax()])
    return pooled._replace(rare_code=code)
