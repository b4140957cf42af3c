"""External validation and net benefit against riskRegression and survival."""

from typing import Any

import numpy as np
import polars as pl

import survneighbors as sn
from r_compat.checks.case import Case
from r_compat.checks.report import NotInR, Report
from r_compat.checks.scored import Scored


class _Validated:
    """A model's risks at the median time of a cause's events, and what is made of them here."""

    def __init__(
        self,
        case: Case,
        cause: Any,
        number: int,
        *,
        weights: bool = False,
        calibration: str = "ipcw",
    ) -> None:
        scored = Scored(case, case.data, cause)
        scored.require_plain(weights=weights)
        events = scored.rows.filter(pl.col("time") < scored.horizon, cause=number)["time"]
        if len(events) < 10:
            raise NotInR("There are fewer than ten events before the horizon.")
        t = float(np.quantile(events.to_numpy(), 0.5, method="higher"))
        self.events = (events <= t).sum()
        rows = scored.rows.with_columns(risk=1 - scored.survival(np.array([t]))[:, 0].round(12))
        self.risk, self.question = rows["risk"].to_numpy(), {"rows": rows, "t": t}
        self.arguments: dict[str, Any] = {"data": rows, "t": t, "weights": "weight"}
        self.arguments |= {"time": "time", "event": "cause", "risk": "risk"}
        if case.competing:
            self.arguments |= {"causes": np.unique(rows["cause"].filter(rows["event"] > 0))}
            self.arguments["cause"] = number
        self._table = sn.validate(**self.arguments, calibration=calibration)

    def measure(self, name: str) -> tuple[float, float]:
        """The estimate, and its interval's margin on a side that the range did not cut."""
        _, estimate, low, high = self._table.row(by_predicate=pl.col("measure") == name)
        if estimate is None:
            raise NotInR(f"These rows have no {name}.")
        return estimate, max(estimate - low, high - estimate)


def check_validation(case: Case, report: Report) -> None:
    for number, cause in enumerate(case.causes, 1):
        _check_cause(case, report, cause, number)
    if not case.competing:
        with report.section("concordance with its interval", "survival::concordance"):
            ours = _Validated(case, None, 1)
            for name, theirs in report.ask("validation_concordance", **ours.question).items():
                report.compare(f"{name} with its interval", ours.measure(name), theirs)


def _check_cause(case: Case, report: Report, cause: Any, number: int) -> None:
    of = f" of cause {cause}" * case.competing
    with report.section(f"AUC and Brier score{of} with intervals", "riskRegression::Score"):
        ours = _Validated(case, cause, number)
        theirs = report.ask("validation_scores", "prodlim", cause=number, **ours.question)
        for name, values in theirs.items():
            report.compare(f"{name}{of} with its interval", ours.measure(name), values)
    with report.section(f"net benefit{of}", "survival::survfit"):
        ours = _Validated(case, cause, number, weights=True)
        cuts = np.quantile(ours.risk, [0.1, 0.3, 0.5]).round(3).clip(max=0.99)
        benefit = sn.net_benefit(thresholds=cuts, **ours.arguments)["model"]
        if benefit.null_count():
            raise NotInR("The follow-up of the rows above a threshold is too short.")
        theirs = report.ask("decision_curve", cause=number, thresholds=cuts, **ours.question)
        report.compare(f"net benefit{of}", benefit, theirs["net_benefit"])
        name = "observed_over_expected"
        report.compare(f"{name}{of}", ours.measure(name)[0], theirs[name])
    for how, reference in (("ipcw", "stats::glm"), ("cox", "survival::coxph")):
        by = f"{of}, by {how}"
        with report.section(f"calibration slope and errors{by}", reference):
            ours = _Validated(case, cause, number, calibration=how)
            knots = np.quantile(ours.risk, [0.1, 0.5, 0.9])
            if np.isin(ours.risk, (0, 1)).any() or len(np.unique(knots)) < 3:
                raise NotInR("R's spline takes no risks of 0 or 1, and no knots that coincide.")
            if ours.events < 10:
                raise NotInR("A spline on fewer than ten events runs beyond R's precision.")
            slope, *errors = (
                ours.measure(n)[0] for n in ("calibration_slope", "ici", "e50", "e90")
            )
            theirs = report.ask(f"{how}_calibration", "prodlim", cause=number, **ours.question)
            if not theirs.get("converged", np.ones(1)).all():
                raise NotInR("glm does not converge to nine digits on these risks.")
            report.compare(f"calibration_slope{by}", slope, theirs["calibration_slope"])
            report.compare(f"ici, e50 and e90{by}", errors, theirs["errors"])
