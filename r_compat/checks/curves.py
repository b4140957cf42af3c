"""Curves against survival's `survfit` and `coxph`, from neighborhoods that R finds itself."""

from typing import Any

import numpy as np
import polars as pl

import survneighbors as sn
from r_compat.checks.answers import Answers
from r_compat.checks.case import MOST_ROWS_IN_MATRICES, Case, method_for_r
from r_compat.checks.cox import formula_packages, has_structure
from r_compat.checks.members import (
    blend_for_r,
    is_former_blend,
    learned_distance,
    leaves,
    log_risks,
)
from r_compat.checks.report import VARIANCE, NotInR, Report, Skipped, ties_tolerance
from r_compat.checks.scored import MOST_ROWS
from survneighbors.model.model import predictor_of

_TIMES = 12
_R_FUNCTIONS = {
    sn.Cox: "cox_curves",
    sn.Forest: "forest_curves",
    sn.Auto: "blend_curves",
    sn.BoostedCox: "boosted_curves",
}
_CURVE_COLUMNS = {"survival": "survival", "hazard": "cumulative_hazard", "std_error": "std_error"}


def check_curves(case: Case, report: Report, rows: int) -> None:
    model = case.model
    reference = (
        "survival::coxph"
        if isinstance(model.method, sn.Cox) or _has_offset(model)
        else "survival::survfit"
    )
    with report.section("curves", reference):
        queries = case.features(case.usable(case.data).head(rows))
        times = case.times(_TIMES)
        if getattr(model.method, "empty", "marginal") != "marginal":
            queries = queries[model.neighbors(queries)["row"].unique().sort()]
        if queries.is_empty():
            raise Skipped("No row of the table has a curve to check.")
        function = _R_FUNCTIONS.get(type(model.method), "neighbor_curves")
        function = "former_blend_curves" if is_former_blend(model) else function
        if isinstance(model.method, sn.Auto) and len(model.training) > MOST_ROWS_IN_MATRICES:
            raise Skipped(
                f"R holds Auto's members as matrices, for {MOST_ROWS_IN_MATRICES:,} rows at most."
            )
        question, needs = _question(case, queries, times), []
        if has_structure(model.method):
            needs = formula_packages(case)
            function, question["training"] = "formula_curves", case.usable(model.training)
        elif case.competing and isinstance(model.method, sn.Cox):
            if model.method.penalty:
                raise NotInR("The multi-state coxph takes no penalty.")
            function = "multistate_cox_curves"
        theirs = report.ask(function, *needs, **question, horizon=model.horizon)
        if "weights" in theirs:
            matrix = case.neighbor_matrix(model, queries)
            by_subject = theirs["weights"].reshape(len(queries), -1)
            by_row = [
                np.bincount(case.subject_rows()[1], each, matrix.shape[1]) for each in by_subject
            ]
            report.compare("neighbors' weights", matrix, by_row)
        if "risk_sets" in theirs:
            report.compare(
                "risk sets", model.risk_sets(queries).drop("row").to_numpy(), theirs["risk_sets"]
            )
        if "coefficients" in theirs:
            ours = model.coefficients()["coefficient", "std_error"].to_numpy()
            report.compare("coefficients and their errors", ours, theirs["coefficients"])
        _compare_curves(report, model.curves(queries, times, 0.95), theirs)
        _compare_incidences(report, model, queries, times, theirs)
        if "quantiles" in theirs:
            quartiles = queries.select(model.quantile(p).alias(str(p)) for p in (0.25, 0.5, 0.75))
            report.compare("quantiles", quartiles.to_numpy(), theirs["quantiles"])
            report.compare(
                "restricted mean", queries.select(model.rmst(model.horizon)), theirs["mean"]
            )


def check_cause_specific(case: Case, report: Report) -> None:
    model = case.model
    if not case.competing or not isinstance(model.method, sn.Cox):
        return
    with report.section("cause-specific Cox models", "riskRegression::CSC"):
        if model.method.penalty or model.columns.weights or model.columns.entry:
            raise NotInR("CSC is checked without a penalty, weights or entry times.")
        if has_structure(model.method):
            raise NotInR("CSC is checked without strata, splines or interactions.")
        rows, times = case.usable(model.training), case.times(_TIMES)[:-3]
        if len(rows) > MOST_ROWS or not len(times):
            raise Skipped(f"CSC is checked on up to {MOST_ROWS:,} rows, with four times or more.")
        question = {"training": rows, "columns": case.columns_for_r, "times": times}
        theirs = report.ask("cause_specific", "prodlim", **question)
        report.compare(
            "coefficients by cause", model.coefficients()["coefficient"], theirs["coefficients"]
        )
        ours = model.incidences(case.features(rows), times)["incidence"].to_numpy()
        mean = ours.reshape(len(rows), -1).mean(axis=0)
        tolerance = ties_tolerance(theirs["incidence"], theirs["observed"])
        report.compare("mean incidences", mean, theirs["incidence"], tolerance)


def check_path(case: Case, report: Report) -> None:
    """The subject with the most start/stop rows."""
    model, columns = case.model, case.model.columns
    data = case.usable(case.data)
    if not columns.id or not columns.entry or {columns.id, columns.entry} - set(data.columns):
        return
    with report.section("curve along a path", "survival::survfit"):
        if isinstance(model.method, sn.Forest | sn.Auto):
            raise NotInR("R has no curve along a path for a mean of curves.")
        if _has_offset(model):
            raise NotInR("R has no curve along a path whose offsets change with the subject's.")
        if case.competing and isinstance(model.method, sn.Cox):
            raise NotInR("The multi-state coxph has no curve along a path.")
        if has_structure(model.method):
            raise NotInR("Paths are checked without strata, splines or interactions.")
        if getattr(model.method, "empty", "marginal") != "marginal":
            raise Skipped('Paths are checked under empty="marginal".')
        ids, times = data.get_column(columns.id), case.times(_TIMES)
        history = data.filter(
            ids == ids.unique(maintain_order=True)[int(ids.unique_counts().arg_max() or 0)]
        )
        history = history[history.get_column(columns.entry).arg_sort()]
        question = _question(case, case.features(history), times) | {"data": history}
        theirs = report.ask(
            "cox_path_curve" if isinstance(model.method, sn.Cox) else "path_curve", **question
        )
        _compare_curves(report, model.curves(history, times, 0.95), theirs, " along a path")
        _compare_incidences(report, model, history, times, theirs, " along a path")


def _has_offset(model: sn.Model) -> bool:
    return predictor_of(model).estimator.risks is not None


def _compare_curves(report: Report, ours: pl.DataFrame, theirs: Answers, suffix: str = "") -> None:
    for name, column in _CURVE_COLUMNS.items():
        if name in theirs:
            label = column.replace("std_", "standard ").replace("_", " ")
            report.compare(label + suffix, ours[column], theirs[name])
    if "low" in theirs:
        ends = [ours["conf_low"], ours["conf_high"]]
        report.compare("interval" + suffix, np.array(ends), [theirs["low"], theirs["high"]])


def _compare_incidences(
    report: Report,
    model: sn.Model,
    data: pl.DataFrame,
    times: np.ndarray,
    theirs: Answers,
    suffix: str = "",
) -> None:
    if "incidence" not in theirs:
        return
    ours = model.incidences(data, times, 0.95)
    report.compare("incidence" + suffix, ours["incidence"], theirs["incidence"])
    if "incidence_error" in theirs:
        # Squared, since near 0 a root would magnify round-off.
        variances = ours["std_error"] ** 2, theirs["incidence_error"] ** 2
        report.compare("variance of the incidence" + suffix, *variances, VARIANCE)


def _question(case: Case, queries: pl.DataFrame, times: np.ndarray) -> dict[str, Any]:
    """The raw tables, and hints of what R cannot know: who won a tie, and what was learned."""
    model, method, hints = case.model, method_for_r(case.model.method), {}
    if isinstance(model.method, sn.KNN | sn.Auto):
        hints["drawn"] = case.neighbor_matrix(model, queries)
    if isinstance(model.method, sn.Forest | sn.ForestKernel | sn.Auto):
        hints |= leaves(case, predictor_of(model).estimator, queries)
    hints |= log_risks(case, predictor_of(model).estimator, queries) | learned_distance(
        case, queries
    )
    if isinstance(model.method, sn.Auto):
        method |= blend_for_r(case, queries)
    tables = {"training": case.subject_rows()[0], "data": queries, "columns": case.columns_for_r}
    return {**tables, "method": method, "hints": hints, "times": times}
