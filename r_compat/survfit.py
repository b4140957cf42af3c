"""Curves between a model and R's `survfit` objects."""

import warnings
from typing import Any

import numpy as np
import polars as pl

import survneighbors as sn
from r_compat.frames import doubles, from_r, to_r
from r_compat.session import call, package_version, robjects
from survneighbors.model.model import predictor_of
from survneighbors.predict.requests import Request, by_row, by_subject


def to_survfit(model: sn.Model, data: Any, level: float = 0.95) -> Any:
    """The curves of the subjects in `data` as a `survfit`, with a stratum for each.

    R's `summary`, `plot`, `quantile` and `[` work on it. The numbers at risk are the model's
    `risk_sets`; for a method without them, those of the stratum's training rows, as with `coxph`.
    A model with competing causes gives a multi-state `survfit`.
    """
    package_version("survival")
    subjects = model.curves(data, [0]).drop_nulls("survival")
    label = subjects.columns[0]
    if subjects.is_empty() or subjects[label].is_duplicated().any():
        raise sn.InputError("A survfit needs at least one subject with a curve, and no id twice.")
    if isinstance(model.method, sn.KNN | sn.Kernel | sn.Radius | sn.ForestKernel):
        counts = model.risk_sets(data)
    else:
        counts = _counts_in_strata(model, data)
    by_cause, times = counts, counts["time"].unique().sort()
    counts = counts.group_by(label, "time", maintain_order=True).agg(
        pl.first("n_risk", "n_censor"), pl.sum("n_event")
    )
    with warnings.catch_warnings():
        # Each curve keeps only the times of its own stratum.
        warnings.filterwarnings("ignore", "The training rows of the stratum")
        curves = model.curves(data, times, level).drop_nulls("survival")
        causes = model.columns.causes
        incidences = model.incidences(data, times, level) if causes else curves
    table = curves.join(counts, on=[label, "time"], maintain_order="left")
    table = table.select(
        pl.format("{}={}", pl.lit(label), label).alias("stratum"), pl.exclude(label)
    )
    if causes is None:
        return call("as_survfit", to_r(table), level)
    incidences = incidences.drop_nulls("incidence")
    # One cause after another, as R lays out a matrix.
    joined = incidences.join(by_cause, on=[label, "cause", "time"], maintain_order="left")
    joined = pl.concat(joined.filter(cause=cause) for cause in causes)
    names = ("n_event", "incidence", "std_error", "conf_low", "conf_high")
    matrices = (call("make_matrix", doubles(joined[name]), len(table)) for name in names)
    states = robjects().StrVector(list(map(str, causes)))
    return call("as_multistate", to_r(table), level, states, *matrices)


def _counts_in_strata(model: sn.Model, data: Any) -> pl.DataFrame:
    """The risk sets of neighborhoods that hold a whole stratum, or else every training row."""
    predictor = predictor_of(model)
    roles: dict[str, Any] = {**vars(model.columns), "features": None, "missing": "error"}
    outcomes = [model.training.get_column(name) for name in set(model.columns.roles().values())]
    with warnings.catch_warnings():
        # The model has given these already.
        warnings.simplefilter("ignore", sn.SurvivalWarning)
        own, (request, labels) = by_row(predictor, None).request, by_subject(predictor, data)
        table = pl.DataFrame(outcomes).with_columns(_stratum_numbers(model, own))
        everyone = sn.fit(table, sn.Radius(0.5, scale=False), **roles)
    strata = _stratum_numbers(model, request)
    strata = strata if request.paths is None else strata.gather(request.paths.offsets[:-1])
    counts = everyone.risk_sets(strata.to_frame())
    return counts.drop("row").insert_column(0, labels.gather(counts["row"]))


def _stratum_numbers(model: sn.Model, request: Request) -> pl.Series:
    """The rows without a prediction lie apart from all others."""
    position = predictor_of(model).sample.stratum_position
    codes = 0 if position is None else request.queries.values[:, position]
    return pl.Series("\0", np.where(request.incomplete, -1, codes))


def from_survfit(fit: Any) -> pl.DataFrame:
    """An R `survfit` as a long table, with the columns of `sn.kaplan_meier`.

    A multi-state one of competing risks gets those of `sn.aalen_johansen`.

    A fit with strata gets a first column `stratum`, and one for several rows of `newdata` a
    column `row`, counted from 0. `std_error` is on the scale of the survival.
    """
    package_version("survival")
    kind = call("survfit_kind", fit)[0]
    if kind == "other":
        raise sn.InputError(
            "from_survfit takes a survfit of one kind of event, or of competing risks. Pass one."
        )
    return from_r(call("survfit_table" if kind == "single" else "incidence_table", fit))
