"""Scores and selection against survival, prodlim, pec, riskRegression and randomForestSRC."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

import survneighbors as sn
from r_compat.checks.case import Case, method_for_r
from r_compat.checks.report import NotInR, Report, Skipped
from r_compat.checks.scored import Scored

_SHOWN_TIMES = 5


def _check_wolbers(case: Case, report: Report, cause: Any, number: int) -> None:
    with report.section(f"concordance of cause {cause}", "survival::concordance"):
        scored = Scored(case, case.data, cause)
        theirs = report.ask("wolbers_concordance", rows=scored.rows, cause=number)
        ours = case.model.score(scored.table, censoring="marginal", cause=cause)["concordance"]
        report.compare(f"concordance of cause {cause}", ours, theirs["concordance"])


def check_ranking(case: Case, report: Report) -> None:
    model = case.model
    if case.competing:
        for number, cause in enumerate(case.causes, 1):
            _check_wolbers(case, report, cause, number)
        return
    with report.section("concordance", "survival::concordance"):
        scored = Scored(case, case.data)
        theirs = report.ask("ranking_scores", rows=scored.rows, horizon=model.horizon)
        ours = model.score(scored.table, censoring="marginal")["concordance"]
        report.compare("concordance", ours, theirs["harrell"])
        if "uno" in theirs:
            uno = sn.uno_concordance("time", "event", "risk", model.horizon, weights="weight")
            report.compare("Uno's concordance", scored.rows.select(uno), theirs["uno"])
    with report.section('concordance, ties="rfsrc"', "randomForestSRC::get.cindex"):
        scored = Scored(case, case.data)
        scored.require_plain()
        # It takes risks within 1e-9 of each other as tied, so it gets their ranks.
        theirs = report.ask(
            "rfsrc_concordance", rows=scored.rows.with_columns(pl.col("risk").rank())
        )
        rfsrc = scored.rows.select(sn.concordance("time", "event", "risk", "rfsrc"))
        report.compare('concordance, ties="rfsrc"', rfsrc, theirs["concordance"])


def check_brier(case: Case, report: Report) -> None:
    for number, cause in enumerate(case.causes, 1):
        _check_brier(case, report, cause, number)
    if not case.competing:
        if case.model.columns.weights is not None:
            _check_by_formula(case, report, "marginal", "with case weights")
        _check_by_formula(case, report, "training", 'with censoring="training"')


def _check_brier(case: Case, report: Report, cause: Any, number: int) -> None:
    """R gets the rows and their predictions, and estimates the censoring as it does for anyone."""
    model, training = case.model, case.outcomes(case.usable(case.model.training))
    how, of = {"censoring": "marginal", "cause": cause}, f" of cause {cause}" * case.competing
    with report.section(f"AUC and Brier score{of}", "riskRegression::Score"):
        scored = Scored(case, case.data, cause)
        scored.require_plain()
        events = scored.rows.filter(pl.col("time") < scored.horizon, cause=number)["time"]
        if not len(events):
            raise Skipped("There is no event before the horizon.")
        times = np.unique(np.quantile(events.to_numpy(), [0.25, 0.5, 1], method="lower"))
        question = {"rows": scored.rows, "survival": scored.survival(times), "times": times}
        theirs = report.ask("scores_at", "prodlim", cause=number, **question)
        report.compare(f"AUC{of}", model.auc(scored.table, times, **how)["auc"], theirs["auc"])
        brier = model.brier(scored.table, times, **how)["brier"]
        report.compare(f"Brier score{of}", brier, theirs["brier"])
    with report.section(f"IBS{of}", "riskRegression::Score" if case.competing else "pec::pec"):
        scored = Scored(case, case.data, cause)
        scored.require_plain()
        times = _jump_times(scored.horizon, training, scored.rows)
        question = {"rows": scored.rows, "survival": scored.survival(times), "times": times}
        if case.competing:
            theirs = report.ask(
                "cause_ibs", "prodlim", horizon=scored.horizon, cause=number, **question
            )
        else:
            theirs = report.ask("pec_ibs", "prodlim", horizon=scored.horizon, **question)
        report.compare(
            f"IBS{of}", model.score(scored.table, scored.horizon, **how)["ibs"], theirs["ibs"]
        )


def _check_by_formula(case: Case, report: Report, censoring: str, label: str) -> None:
    """No R function has these scores, so the formula is applied to R's censoring curve."""
    model, training = case.model, case.outcomes(case.usable(case.model.training))
    with report.section(f"Brier score and IBS {label}", _censoring_reference(case)):
        scored = Scored(case, case.data)
        scored.require_plain(weights=True)
        horizon = min(scored.horizon, float(training["time"].to_numpy().max()))
        times = _jump_times(horizon, training, scored.rows)
        shown = np.linspace(0, len(times) - 1, _SHOWN_TIMES).astype(int)
        question = {"rows": scored.rows, "survival": scored.survival(times), "times": times}
        followed = training if censoring == "training" else scored.rows
        theirs = report.ask(
            "brier_by_formula", followed_rows=followed, horizon=horizon, shown=shown + 1, **question
        )
        brier = model.brier(scored.table, times[shown], censoring=censoring)["brier"]
        ibs = model.score(scored.table, horizon, censoring=censoring)["ibs"]
        report.compare(
            f"Brier score and IBS {label}", [*brier, *ibs], [*theirs["brier"], *theirs["ibs"]]
        )


def check_selection(case: Case, report: Report, rows: int) -> None:
    """The model's candidates for k or h, chosen among again with these rows for validation."""
    model, method = case.model, case.model.method
    name = next((name for name in ("k", "h") if hasattr(method, name)), None)
    if name is None or model.selection[name].n_unique() < 2:
        return
    reference = "pec::pec" if model.columns.weights is None else _censoring_reference(case)
    with report.section(f"choice of {name}", reference):
        Scored(case, case.data).require_plain(weights=True)
        if (
            case.competing
            or getattr(method, "adjust", None)
            or getattr(method, "metric", None) == "learned"
        ):
            raise NotInR("The choice is checked for one kind of event, with no learned risk.")
        validation = case.usable(case.data).head(rows)
        values = model.selection[name].unique().sort()
        horizon = min(model.horizon, float(case.outcomes(validation)["time"].to_numpy().max()))
        candidates: list[Any] = [replace(method, **{name: value}) for value in values]
        methods = list(map(method_for_r, candidates))
        options = {**case.columns, "horizon": horizon}
        queries = case.features(validation)
        drawn = [
            case.neighbor_matrix(sn.fit(model.training, each, **options), queries)
            if name == "k"
            else None
            for each in candidates
        ]
        tables = {"training": model.training, "data": validation, "columns": case.columns_for_r}
        theirs = report.ask(
            "candidate_ibs", "prodlim", **tables, methods=methods, drawn=drawn, horizon=horizon
        )
        again = sn.fit(
            model.training, replace(method, **{name: values}), validation=validation, **options
        )
        report.compare(f"validation IBS of each {name}", again.selection["ibs"], theirs["ibs"])
        best = values[int(np.argmax(theirs["ibs"] <= theirs["ibs"].min() + 1e-12))]
        report.compare(f"chosen {name}", getattr(again.method, name), best)


def _censoring_reference(case: Case) -> str:
    weights = case.outcomes(case.usable(case.model.training))["weight"]
    return "prodlim::prodlim" if (weights == 1).all() else "survival::survfit"


def _jump_times(horizon: float, *tables: pl.DataFrame) -> np.ndarray:
    times = np.unique(np.concatenate([[0.0], *(table["time"].to_numpy() for table in tables)]))
    return times[times < horizon]
