"""Groups, against `survdiff`, `cuminc`, `survfit` and `coxph`."""

import warnings
from collections.abc import Sequence
from typing import Any

import polars as pl

import survneighbors as sn
from r_compat.checks.answers import LiveR
from r_compat.checks.report import NotInR, Report
from r_compat.session import robjects
from survneighbors.table.frames import as_frame


def crosscheck_groups(
    data: Any,
    *,
    time: str,
    event: str,
    group: str,
    t: float,
    strata: str | Sequence[str] = (),
    entry: str | None = None,
    id: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    causes: Sequence[Any] = (),
) -> pl.DataFrame:
    """Recompute `sn.logrank`, `sn.survival_summary` and `sn.compare_groups` in R, and compare.

    The arguments are theirs, and the result is like that of `crosscheck`. With `causes`, Gray's
    test is checked for each.
    """
    robjects()
    roles = {"time": time, "event": event, "group": group, "entry": entry, "id": id}
    columns = roles | {"weights": weights, "cluster": cluster, "strata": strata, "causes": causes}
    return run_group_checks(as_frame(data), columns, t, Report(LiveR()))


def run_group_checks(
    table: pl.DataFrame, columns: dict[str, Any], t: float, report: Report
) -> pl.DataFrame:
    strata = columns.get("strata", ())
    columns = dict.fromkeys(("entry", "id", "weights", "cluster")) | columns
    columns |= {"strata": (strata,) if isinstance(strata, str) else tuple(strata), "robust": False}
    columns["causes"] = tuple(columns.get("causes", ())) or None
    # R is told the groups by their labels.
    table = table.with_columns(table.get_column(columns["group"]).cast(pl.String))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sn.SurvivalWarning)
        _check_test(table, columns, report)
        if not columns["causes"]:
            _check_estimates(table, columns, t, report)
    return report.table()


def _some(columns: dict[str, Any], names: str) -> dict[str, Any]:
    return {name: columns[name] for name in names.split()}


def _check_test(table: pl.DataFrame, columns: dict[str, Any], report: Report) -> None:
    asked = _some(columns, "time event group strata entry id weights cluster causes")
    tests = [sn.logrank(**asked, cause=cause) for cause in columns["causes"] or [None]]
    ours = [table.select(each).unnest("logrank").to_numpy() for each in tests]
    if columns["causes"]:
        with report.section("Gray's test", "cmprsk::cuminc"):
            theirs = report.ask("gray_tests", table=table, columns=columns)
            report.compare("Gray's test", ours, theirs["tests"])
        return
    weights = table.get_column(columns["weights"]) if columns["weights"] else pl.Series([1])
    plain = not (columns["entry"] or columns["cluster"] or (weights % 1 != 0).any())
    with report.section("log-rank test", f"survival::{'survdiff' if plain else 'coxph'}"):
        theirs = report.ask("log_rank_test", table=table, columns=columns)
        report.compare("log-rank test", ours, theirs["test"])


def _check_estimates(
    table: pl.DataFrame, columns: dict[str, Any], t: float, report: Report
) -> None:
    summary = sn.survival_summary(
        **_some(columns, "time event entry id weights cluster"), horizon=t
    )
    lines = table.group_by(columns["group"]).agg(summary).unnest("survival_summary")
    lines = lines.filter(pl.col("n") > 0).sort(columns["group"])
    question = {"table": table, "columns": columns, "groups": tuple(lines[:, 0]), "t": float(t)}
    with report.section("summaries of groups", "survival::survfit"):
        theirs = report.ask("group_summaries", **question)
        report.compare("summaries of groups", lines[:, 1:].to_numpy(), theirs["summaries"])
    with report.section("differences of groups", "survival::coxph"):
        if len(lines) < 2:
            raise NotInR("There is only one group.")
        asked = _some(columns, "time event group strata entry id weights cluster")
        ours = sn.compare_groups(table, t=t, **asked)[:, 2:].to_numpy()
        theirs = report.ask("group_differences", **question)
        report.compare("hazard ratios and differences", ours, theirs["differences"])
