"""Every check that applies to one model."""

import warnings
from typing import Any

import polars as pl

import survneighbors as sn
from r_compat.checks.answers import LiveR
from r_compat.checks.case import Case
from r_compat.checks.cox import check_diagnostics
from r_compat.checks.curves import check_cause_specific, check_curves, check_path
from r_compat.checks.forests import check_forests
from r_compat.checks.overall import check_overall_curves
from r_compat.checks.report import Report
from r_compat.checks.scores import check_brier, check_ranking, check_selection
from r_compat.checks.validation import check_validation
from r_compat.session import robjects
from survneighbors.model.model import predictor_of


def crosscheck(model: sn.Model, data: Any, *, rows: int = 50) -> pl.DataFrame:
    """Recompute a model's results in R, from the raw tables, and compare.

    Args:
        model: Any fitted model. R gets its training table.
        data: The rows to predict for. Scores are checked too if they have outcomes.
        rows: How many of the first rows have their curves checked. Scores take up to 1,500.

    Returns:
        A row for each check: `quantity`, `reference` (the R function and its package's version),
        `max_difference` (relative, for values above 1), `tolerance`, `status` (`"pass"`,
        `"fail"` or `"skipped"`) and, for a skipped check, the `reason`.

    Raises:
        RUnavailable: If R or rpy2 is missing. A missing R package only skips its checks.
    """
    robjects()
    return run_checks(model, data, Report(LiveR()), rows)


def run_checks(model: sn.Model, data: Any, report: Report, rows: int) -> pl.DataFrame:
    if not isinstance(rows, int) or rows < 1:
        raise sn.InputError(f"rows must be a whole number of at least 1, not {rows!r}.")
    predictor_of(model).whole("A check against R")
    frame = data.collect() if isinstance(data, pl.LazyFrame) else pl.DataFrame(data)
    case = Case(model, frame)
    with warnings.catch_warnings():
        # The model has said these already, and R is held to the same fallbacks.
        warnings.simplefilter("ignore", sn.SurvivalWarning)
        model.curves(frame, [0])
        check_curves(case, report, rows)
        check_cause_specific(case, report)
        check_diagnostics(case, report)
        check_path(case, report)
        check_overall_curves(case, report)
        check_ranking(case, report)
        check_brier(case, report)
        check_validation(case, report)
        check_selection(case, report, rows)
        if isinstance(model.method, sn.Forest | sn.ForestKernel):
            check_forests(case, report)
    return report.table()
