"""Bringing an older model file up to the current format."""

import re
from typing import Any

import numpy as np
import polars as pl

from survneighbors.methods.base import Method
from survneighbors.runtime.state import State
from survneighbors.storage import format_3
from survneighbors.table.outliers import Limits
from survneighbors.table.sample import Sample


def migrated(manifest: dict[str, Any], selection: pl.DataFrame) -> dict[str, Any]:
    if manifest["format"] == 1:
        manifest = _from_format_1(manifest, selection)
    if manifest["format"] < 3:
        manifest = manifest | {"frequencies": False, "risk_by_events": False}
    return manifest | {"plan": {"tail": "flat"} | manifest["plan"]}


def migrated_state(state: State, method: Method, sample: Sample, version: int) -> State:
    if version < 3:
        state = _from_format_2(state, sample)
    return format_3.whole_state(method, sample, state) if version < 4 else state


def _from_format_2(state: State, sample: Sample) -> State:
    if "sizes" in state:
        # The default had no share for the overall curve. Its wider errors stay, except along
        # paths, where they had no bound.
        state = state | {
            "shares": np.append(state["shares"], 0.0),
            "relative_errors": np.array(sample.replaces),
        }
    # Linear effects reached to the least and the greatest value.
    limits = np.array(Limits.plain(sample.values))
    return state | {
        name.removesuffix("ridge") + "limits": limits for name in state if name.endswith("ridge")
    }


def _from_format_1(manifest: dict[str, Any], selection: pl.DataFrame) -> dict[str, Any]:
    columns, recipe = dict(manifest["columns"]), dict(manifest["parameters"])
    # Only Cox read whole-number weights as counts.
    columns["robust"] = columns["weights"] is not None and manifest["method"] != "Cox"
    # The file has no lists of candidates, but its selection table shows those that are numbers.
    if "validation table" not in manifest["account"]:
        for name in recipe:
            if selection[name].dtype.is_numeric() and selection[name].n_unique() > 1:
                recipe[name] = selection[name].unique(maintain_order=True).to_list()
    account = re.sub(r"with (ibs|concordance) \S+ in", r"by \1 in", manifest["account"])
    return manifest | {"columns": columns, "recipe": recipe, "account": account, "cause": None}
