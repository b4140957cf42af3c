"""Bringing the manifest of an older model file up to the current format."""

import re
from typing import Any

import polars as pl


def migrated(manifest: dict[str, Any], selection: pl.DataFrame) -> dict[str, Any]:
    if manifest["format"] == 1:
        manifest = _from_format_1(manifest, selection)
    # Before format 3, no fit drew the subjects of a counted row one by one.
    return manifest | {"frequencies": False} if manifest["format"] < 3 else manifest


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
