"""The curves of all training rows, against `survfit`."""

import numpy as np
import polars as pl

import survneighbors as sn
from r_compat.checks.case import Case
from r_compat.checks.report import NotInR, Report
from r_compat.checks.scored import MOST_ROWS


def check_overall_curves(case: Case, report: Report) -> None:
    _check_later_start(case, report)
    if case.model.columns.entry and case.model.columns.id:
        _check_censorings(case, report)
    with report.section("overall Kaplan-Meier curve", "survival::survfit"):
        rows = case.outcomes(case.usable(case.model.training)).head(MOST_ROWS)
        if "entry" in rows.schema and (rows["weight"] % 1 != 0).any():
            raise NotInR("survfit needs an id for the robust variance of start/stop rows.")
        curve = sn.kaplan_meier(
            "time", "event", "weight", "entry" if "entry" in rows.schema else None
        )
        ours = rows.select(curve).unnest("kaplan_meier").gather_every(len(rows) // 20 + 1)
        theirs = report.ask("overall_curve", rows=rows, times=ours["time"].to_numpy())
        report.compare(
            "overall Kaplan-Meier curve and its error",
            ours["survival", "std_error"].to_numpy().T,
            [theirs["survival"], theirs["std_error"]],
        )
    if case.competing:
        with report.section("Aalen-Johansen curves", "survival::survfit"):
            rows = case.outcomes(case.usable(case.model.training)).head(MOST_ROWS)
            entry, causes = "entry" if "entry" in rows.schema else None, len(case.causes)
            curves = sn.aalen_johansen(
                "time", "cause", range(1, causes + 1), "weight", entry, robust=True
            )
            times = np.unique(rows["time"].gather_every(len(rows) // 20 + 1))
            ours = rows.select(curves).unnest("aalen_johansen").filter(pl.col("time").is_in(times))
            theirs = report.ask("overall_incidence", rows=rows, causes=causes, times=times)
            report.compare(
                "Aalen-Johansen curves and their errors",
                ours["incidence", "std_error"].to_numpy().T,
                [theirs["incidence"], theirs["incidence_error"]],
            )


def _check_later_start(case: Case, report: Report) -> None:
    with report.section("overall curve from a later time", "survival::survfit"):
        rows = case.outcomes(case.usable(case.model.training)).head(MOST_ROWS)
        if len(times := np.unique(rows["time"])) < 4:
            raise NotInR("There are fewer than four distinct times.")
        start = float(times[len(times) // 4 :][:2].mean())
        entry = "entry" if "entry" in rows.schema else None
        curve = sn.kaplan_meier("time", "event", "weight", entry, given=start)
        ours = rows.select(curve).unnest("kaplan_meier").gather_every(len(rows) // 20 + 1)
        theirs = report.ask("later_curve", rows=rows, start=start, times=ours["time"].to_numpy())
        report.compare("overall curve from start.time", ours["survival"], theirs["survival"])


def _check_censorings(case: Case, report: Report) -> None:
    with report.section("n_censor of start/stop rows", "survival::survfit"):
        table = case.usable(case.model.training).head(MOST_ROWS)
        ids = table.get_column(str(case.model.columns.id)).alias("subject").rank("dense")
        rows = case.outcomes(table).with_columns(ids.cast(pl.Float64))
        curve = sn.kaplan_meier("time", "event", "weight", "entry", id="subject")
        ours = rows.select(curve).unnest("kaplan_meier")
        theirs = report.ask("subjects_censored", rows=rows, times=ours["time"].to_numpy())
        report.compare("n_censor of start/stop rows", ours["n_censor"], theirs["n_censor"])
