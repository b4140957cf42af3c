"""Curves between a model and R's `survfit` objects."""

from typing import Any

import polars as pl

import survneighbors as sn
from r_compat.frames import from_r, to_r
from r_compat.session import call, package_version

_COUNTS = ("time", "n_risk", "n_event", "n_censor")


def to_survfit(model: sn.Model, data: Any, level: float = 0.95) -> Any:
    """The curves of the subjects in `data` as a `survfit`, with a stratum for each.

    R's `summary`, `plot`, `quantile` and `[` work on it. The numbers at risk are the model's
    `risk_sets`; for a method without them, those of all training rows, as with `coxph`.
    """
    package_version("survival")
    subjects = model.curves(data, [0]).drop_nulls("survival")
    label = subjects.columns[0]
    if subjects.is_empty() or subjects[label].is_duplicated().any():
        raise sn.InputError("A survfit needs at least one subject with a curve, and no id twice.")
    if isinstance(model.method, sn.KNN | sn.Kernel | sn.Radius | sn.ForestKernel):
        counts = model.risk_sets(data)
    else:
        counts = subjects.select(label).join(_overall_counts(model), how="cross")
    curves = model.curves(data, counts["time"].unique().sort(), level).drop_nulls("survival")
    table = curves.join(counts, on=[label, "time"], maintain_order="left")
    table = table.select(
        pl.format("{}={}", pl.lit(label), label).alias("stratum"), pl.exclude(label)
    )
    return call("as_survfit", to_r(table), level)


def _overall_counts(model: sn.Model) -> pl.DataFrame:
    """The risk sets of a neighborhood that holds every training row."""
    roles: dict[str, Any] = {**vars(model.columns), "features": None, "missing": "error"}
    outcomes = [model.training.get_column(name) for name in model.columns.roles().values()]
    table = pl.DataFrame(outcomes).with_columns(pl.lit(0).alias("\0"))
    everyone = sn.fit(table, sn.Radius(1.0), **roles)
    return everyone.risk_sets(pl.DataFrame({"\0": [0]})).select(_COUNTS)


def from_survfit(fit: Any) -> pl.DataFrame:
    """An R `survfit` as a long table, with the columns of `sn.kaplan_meier`.

    A fit with strata gets a first column `stratum`, and one for several rows of `newdata` a
    column `row`, counted from 0. `std_error` is on the scale of the survival.
    """
    package_version("survival")
    if not call("is_plain_survfit", fit)[0]:
        raise sn.InputError(
            "from_survfit takes a survfit with one kind of event. Pass one of those."
        )
    return from_r(call("survfit_table", fit))
