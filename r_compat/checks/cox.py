"""A Cox model's tests and residuals, against `anova`, `cox.zph` and `residuals`."""

import numpy as np
import polars as pl

import survneighbors as sn
from r_compat.checks.case import Case, method_for_r
from r_compat.checks.report import NotInR, Report


def has_structure(method: sn.Method) -> bool:
    return isinstance(method, sn.Cox) and bool(
        method.strata or method.splines or method.interactions
    )


def formula_packages(case: Case) -> list[str]:
    """Those that R needs to fit the model by a formula, if it can."""
    if getattr(case.model.method, "penalty", 0):
        raise NotInR("Strata, splines, interactions and tests are checked without a penalty.")
    features = case.predictor.sample.features
    if any((each.flag_of, each.blank_code) != (None, None) for each in features):
        raise NotInR("Strata, splines, interactions and tests are checked without learned blanks.")
    return ["Hmisc"] if getattr(case.model.method, "splines", ()) else []


def check_diagnostics(case: Case, report: Report) -> None:
    model = case.model
    if not isinstance(model.method, sn.Cox):
        return
    with report.section("tests and residuals", "survival::coxph"):
        theirs = report.ask(
            "cox_diagnostics",
            *formula_packages(case),
            training=case.usable(model.training),
            columns=case.columns_for_r,
            method=method_for_r(model.method),
        )
        for (test,), ours in model.tests().group_by("test", maintain_order=True):
            figures = ours["statistic", "df", "p_value"].to_numpy()
            report.compare(f"{test.replace('_', ' ')} tests", figures, theirs[test])
        for kind in ("martingale", "deviance"):
            found = model.residuals(kind)["residual"].drop_nulls()
            report.compare(f"{kind} residuals", found, theirs[kind])
        _compare_terms(report, model, theirs["coefficients"], theirs["schoenfeld"])


def _compare_terms(
    report: Report, model: sn.Model, coefficients: np.ndarray, residuals: np.ndarray
) -> None:
    """In the order of their coefficients, since R orders products otherwise."""
    terms = model.coefficients()
    keys = terms.columns[: terms.columns.index("term") + 1]
    terms = terms.sort(pl.int_range(pl.len()) // terms["term"].n_unique(), "coefficient")
    ours = terms["coefficient", "std_error"].to_numpy()
    report.compare("coefficients and their errors, by a formula", ours, coefficients)
    found = terms[keys].join(model.residuals("schoenfeld"), keys, maintain_order="left_right")
    report.compare("scaled Schoenfeld residuals", found["residual"], residuals)
