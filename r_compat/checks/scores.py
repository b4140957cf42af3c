"""Scores and selection against survival, prodlim, pec, riskRegression and randomForestSRC."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

import survneighbors as sn
from r_compat.checks.report import NotInR, Report, Skipped
from r_compat.checks.subject import Subject, method_for_r

_MOST_ROWS = 1500
_MOST_CELLS = 2e7
_SHOWN_TIMES = 5


class _Scored:
    """The first rows of a table that have predictions, with their outcomes and risks."""

    def __init__(self, subject: Subject, table: pl.DataFrame) -> None:
        model = self._model = subject.model
        table = subject.usable(table).head(_MOST_ROWS)
        risk = table.select(model.risk()).to_series()
        self.table = table.filter(risk.is_not_null())
        self.rows = subject.outcomes(self.table).with_columns(risk=risk.drop_nulls())
        self._features = subject.features(self.table)
        if not self.rows["event"].sum():
            raise Skipped("The table has no event.")

    def survival(self, times: np.ndarray) -> np.ndarray:
        if len(times) * len(self.rows) > _MOST_CELLS:
            raise Skipped("There are too many distinct times for R's matrix of predictions.")
        return (
            self._model.curves(self._features, times)["survival"].to_numpy().reshape(-1, len(times))
        )

    def require_plain(self, *, weights: bool = False) -> None:
        if "entry" in self.rows.schema:
            raise NotInR("This R function takes no delayed entry.")
        if not weights and (self.rows["weight"] != 1).any():
            raise NotInR("This R function takes no case weights.")


def check_ranking(subject: Subject, report: Report) -> None:
    model = subject.model
    with report.section("concordance", "survival::concordance"):
        scored = _Scored(subject, subject.data)
        theirs = report.ask("ranking_scores", rows=scored.rows, horizon=model.horizon)
        ours = model.score(scored.table, censoring="marginal")["concordance"]
        report.compare("concordance", ours, theirs["harrell"])
        if "uno" in theirs:
            uno = sn.uno_concordance("time", "event", "risk", model.horizon, weights="weight")
            report.compare("Uno's concordance", scored.rows.select(uno), theirs["uno"])
    with report.section('concordance, ties="rfsrc"', "randomForestSRC::get.cindex"):
        scored = _Scored(subject, subject.data)
        scored.require_plain()
        # It takes risks within 1e-9 of each other as tied, so it gets their ranks.
        theirs = report.ask(
            "rfsrc_concordance", rows=scored.rows.with_columns(pl.col("risk").rank())
        )
        rfsrc = scored.rows.select(sn.concordance("time", "event", "risk", "rfsrc"))
        report.compare('concordance, ties="rfsrc"', rfsrc, theirs["concordance"])


def check_brier(subject: Subject, report: Report) -> None:
    model, horizon = subject.model, subject.model.horizon
    training = subject.outcomes(subject.usable(model.training))
    with report.section("Brier score and IBS", _censoring_reference(subject)):
        scored = _Scored(subject, subject.data)
        scored.require_plain(weights=True)
        times = _jump_times(horizon, training, scored.rows)
        shown = np.linspace(0, len(times) - 1, _SHOWN_TIMES).astype(int)
        theirs = report.ask("censoring_at", rows=training, times=times[shown])
        report.compare(
            "censoring curve", [_censoring(training, t) for t in times[shown]], theirs["censoring"]
        )
        question = {"rows": scored.rows, "survival": scored.survival(times), "times": times}
        theirs = report.ask(
            "held_out_brier", training=training, horizon=horizon, shown=shown + 1, **question
        )
        brier = model.brier(scored.table, times[shown], censoring="marginal")["brier"]
        report.compare("Brier score", brier, theirs["brier"])
        report.compare("IBS", model.score(scored.table, censoring="marginal")["ibs"], theirs["ibs"])
    # These two estimate G from the rows they score, as a model does for its training table.
    with report.section("IBS of the training table", "pec::pec"):
        scored, times = _whole_training_table(subject, training), _jump_times(horizon, training)
        question = {"rows": scored.rows, "survival": scored.survival(times), "times": times}
        theirs = report.ask("pec_ibs", "prodlim", horizon=horizon, **question)
        ibs = model.score(scored.table, censoring="marginal")["ibs"]
        report.compare("IBS of the training table", ibs, theirs["ibs"])
    with report.section("AUC and Brier score of the training table", "riskRegression::Score"):
        scored = _whole_training_table(subject, training)
        events = training.filter(pl.col("event") > 0, pl.col("time") < horizon)["time"].to_numpy()
        if not len(events):
            raise Skipped("There is no event before the horizon.")
        times = np.unique(np.quantile(events, [0.25, 0.5, 1], method="lower"))
        question = {"rows": scored.rows, "survival": scored.survival(times), "times": times}
        theirs = report.ask("scores_at", "prodlim", **question)
        report.compare(
            "AUC of the training table", model.auc(scored.table, times)["auc"], theirs["auc"]
        )
        brier = model.brier(scored.table, times, censoring="marginal")["brier"]
        report.compare("Brier score of the training table", brier, theirs["brier"])


def check_selection(subject: Subject, report: Report, rows: int) -> None:
    """The model's candidates for k or h, chosen among again with these rows for validation."""
    model, method = subject.model, subject.model.method
    name = next((name for name in ("k", "h") if hasattr(method, name)), None)
    if name is None or model.selection[name].n_unique() < 2:
        return
    with report.section(f"choice of {name}", _censoring_reference(subject)):
        _Scored(subject, subject.data).require_plain(weights=True)
        validation, values = (
            subject.usable(subject.data).head(rows),
            model.selection[name].unique().sort(),
        )
        candidates: list[Any] = [replace(method, **{name: value}) for value in values]
        methods, options = (
            list(map(method_for_r, candidates)),
            {**subject.columns, "horizon": model.horizon},
        )
        queries = subject.features(validation)
        drawn = [
            subject.neighbor_matrix(sn.fit(model.training, each, **options), queries)
            if name == "k"
            else None
            for each in candidates
        ]
        tables = {"training": model.training, "data": validation, "columns": subject.columns}
        theirs = report.ask(
            "candidate_ibs", **tables, methods=methods, drawn=drawn, horizon=model.horizon
        )
        again = sn.fit(
            model.training, replace(method, **{name: values}), validation=validation, **options
        )
        report.compare(f"validation IBS of each {name}", again.selection["ibs"], theirs["ibs"])
        best = values[int(np.argmax(theirs["ibs"] <= theirs["ibs"].min() + 1e-12))]
        report.compare(f"chosen {name}", getattr(again.method, name), best)


def _censoring_reference(subject: Subject) -> str:
    weights = subject.outcomes(subject.usable(subject.model.training))["weight"]
    return "prodlim::prodlim" if (weights == 1).all() else "survival::survfit"


def _whole_training_table(subject: Subject, training: pl.DataFrame) -> _Scored:
    scored = _Scored(subject, subject.model.training)
    scored.require_plain()
    if len(scored.rows) < len(training):
        raise Skipped(f"This takes the whole training table, of at most {_MOST_ROWS:,} rows.")
    return scored


def _jump_times(horizon: float, *tables: pl.DataFrame) -> np.ndarray:
    times = np.unique(np.concatenate([[0.0], *(table["time"].to_numpy() for table in tables)]))
    return times[times < horizon]


def _censoring(rows: pl.DataFrame, time: float) -> float:
    """Predicting S = 0 for everyone scores the share still followed, divided by G."""
    brier = sn.brier_score("time", "event", pl.lit(0.0), time, weights="weight")
    followed = pl.col("weight").filter(pl.col("time") > time).sum() / pl.col("weight").sum()
    return float(rows.select(followed / brier).item())
