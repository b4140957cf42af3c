"""A report's sections on outcomes: observed curves, measures, calibration and decisions."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from survneighbors import plot
from survneighbors.errors import InputError
from survneighbors.groups.curves import curve_table, incidence_table
from survneighbors.plot.canvas import literal
from survneighbors.plot.captions import add_caption
from survneighbors.plot.decisions import draw_calibration_curve
from survneighbors.plot.subjects import MOST_IN_DETAIL
from survneighbors.report import html
from survneighbors.scores.net_benefit import decision_table
from survneighbors.scores.predictions import Predictions
from survneighbors.scores.subgroups import Subgroup
from survneighbors.scores.validation import validation_table
from survneighbors.table.frames import noted

_MEANINGS = {
    "concordance": ("Concordance", "Pairs in the right order; 0.5 is chance"),
    "uno_concordance": ("Uno's concordance", "The same, weighted for censoring"),
    "auc": ("AUC", "Cases given a higher risk than controls; 0.5 is chance"),
    "brier": ("Brier score", "Mean squared error; lower is better"),
    "null_brier": ("Null Brier score", "That of one risk for everyone"),
    "scaled_brier": ("Scaled Brier score", "The share of that error removed"),
    "observed_over_expected": ("Observed over expected", "Above 1, risks are too low"),
    "calibration_slope": ("Calibration slope", "Below 1, risks are too extreme"),
    "ici": ("ICI", "Mean gap between predicted and observed risk"),
    "e50": ("E50", "The median gap"),
    "e90": ("E90", "The gap's 90th percentile"),
}
_IN_GROUPS = ("auc", "brier", "observed_over_expected", "calibration_slope", "ici")
_COUNTS = ("n_risk", "n_event", "n_censor")
_CURVE_COLUMNS = ("cause", "time", "n_risk", "survival", "incidence", "conf_low", "conf_high")
_LEVEL, _MOST_POINTS, _MOST_CURVES = 0.95, 1000, 12


def observed_curves(
    groups: dict[str, Predictions], by: str, unit: str | None, *, competing: bool
) -> str:
    """Kaplan-Meier's or Aalen-Johansen's, of the largest groups."""
    largest = sorted(groups, key=lambda label: -len(groups[label].rows))[:_MOST_CURVES]
    key, tables = [by] if by not in ("", *_CURVE_COLUMNS, *_COUNTS) else ["group"] * bool(by), []
    counts = []
    for label in filter(largest.__contains__, groups):
        rows, cause = groups[label].rows, groups[label].cause
        shown, whole = [pl.lit(label).alias(name) for name in key], curve_table(rows, _LEVEL)
        table = incidence_table(rows, cause, _LEVEL) if competing else whole
        kept = np.unique(np.linspace(0, len(table) - 1, _MOST_POINTS).astype(np.int64))
        tables.append(
            table[kept].select(*shown, *(name for name in _CURVE_COLUMNS if name in table.schema))
        )
        counts.append(whole.select(*shown, "time", *_COUNTS))
    curves = pl.concat(tables)
    at_risk = pl.concat(counts) if len(counts) <= MOST_IN_DETAIL else None
    weighted = any((each.rows.weight != each.rows.copies).any() for each in groups.values())

    def draw(ax: Any) -> None:
        if competing:
            table = noted(curves.with_columns(cause=0), level=_LEVEL)
            plot.incidences(table, key or None, cause=0, at_risk=at_risk, ax=ax)
            ax.set_ylabel("Cumulative incidence")
        else:
            plot.curves(noted(curves, level=_LEVEL), key or None, at_risk=at_risk, ax=ax)
        if at_risk is not None and weighted:
            add_caption(ax, "The numbers at risk are sums of weights")
        ax.set_xlabel(f"Time ({literal(unit)})" if unit else "Time")

    name = "Aalen-Johansen" if competing else "Kaplan-Meier"
    return html.picture(draw, f"The {name} curve", (6.8, 4.4 + 0.17 * min(len(tables), 6)))


def measures(found: Predictions, of: str, calibration: str) -> str:
    lines = (
        (_MEANINGS[name][0], *_estimate(value, low, high), _MEANINGS[name][1])
        for name, value, low, high in validation_table(found, _LEVEL, calibration, of).rows()
    )
    return html.table(["Measure", "Estimate", "95% interval", "Meaning"], lines)


def measures_by_group(found: Predictions, groups: list[Subgroup], of: str, calibration: str) -> str:
    def line(group: Subgroup) -> list[str]:
        own = group.among(found)
        table = validation_table(own, _LEVEL, calibration, of + group.words)
        cells = (
            _estimate(*row[1:]) for row in table.filter(pl.col("measure").is_in(_IN_GROUPS)).rows()
        )
        events = own.rows.cause_events[own.cause] & (own.rows.time <= own.t)
        counts = (f"{each.sum():,.0f}" for each in (own.rows.copies, own.rows.copies * events))
        return [group.label, *counts, *(f"{a} ({b})" if b else a for a, b in cells)]

    header = ["", "Subjects", "Events by then", *(_MEANINGS[name][0] for name in _IN_GROUPS)]
    return html.table(header, map(line, groups))


def _estimate(value: float | None, low: float, high: float) -> tuple[str, str]:
    return ("none", "") if value is None else (f"{value:.3f}", f"{low:.3f} to {high:.3f}")


def calibration_and_decisions(found: Predictions, of: str, calibration: str) -> Iterator[str]:
    yield html.tag("h2", f"Calibration{of}")
    yield html.tag(
        "p", "A calibrated model follows the diagonal. The bars show where its risks lie."
    )
    try:
        yield html.picture(
            partial(draw_calibration_curve, found, _LEVEL, calibration),
            "The calibration curve",
            (5.4, 5),
        )
    except InputError as reason:
        yield html.tag("p", reason)
    yield html.tag("h2", f"Decision curve{of}")
    yield html.tag("p", "The model helps at the thresholds where its line is above both others.")
    # Above the risks of all rows that are followed until t, the benefit cannot be told.
    followed = found.risk[found.rows.time >= found.t].max(initial=0.01)
    cuts = np.linspace(0, min(followed, 0.95), 60)[1:-1]
    yield html.picture(
        partial(plot.net_benefit, decision_table(found, cuts)), "Net benefit by threshold"
    )
