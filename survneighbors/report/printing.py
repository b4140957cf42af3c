"""How a model prints."""

import html
import textwrap
from collections.abc import Collection
from typing import cast

import polars as pl

from survneighbors.curves.cox_hazards import CoxHazards
from survneighbors.errors import counted, listing
from survneighbors.fitting.predictor import Predictor
from survneighbors.plot.figures import figure, p_text, ratio_text
from survneighbors.predict.cox_tables import coefficients

_MOST_TERMS = 40


def facts(predictor: Predictor) -> dict[str, str]:
    columns = predictor.columns
    outcome = [f"{role}={name!r}" for role, name in columns.roles().items()]
    outcome += [f"event_value={listing(columns.event_value)}"] if columns.event_value else []
    outcome += [f"causes={list(columns.causes)}"] if columns.causes else []
    facts = {
        "method": repr(predictor.method),
        "chosen": predictor.fitted.account,
        "tail": _tail(predictor),
        "fitted on": predictor.training.account(),
        "columns": ", ".join(outcome)
        + (" (times in days)" if predictor.training.durations else ""),
        "features": listing(columns.features, 30),
        "strata": _strata(predictor),
        "knots": _knots(predictor),
    }
    return {name: text for name, text in facts.items() if text}


def _tail(predictor: Predictor) -> str:
    if (tail := predictor.estimator.tail) is None:
        return ""
    shapes = [
        f"{shape:.2f}" + ("" if cause is None else f" for cause {cause!r}")
        for shape, cause in zip(tail.shape, predictor.columns.causes or [None], strict=True)
    ]
    return f"Weibull past time {tail.end:g}, with the shape {', '.join(shapes)}"


def _strata(predictor: Predictor) -> str:
    if (position := predictor.sample.stratum_position) is None:
        return ""
    return (
        f"{predictor.sample.seen_levels[position].sum():,}, by {listing(predictor.columns.strata)}"
    )


def _knots(predictor: Predictor) -> str:
    if "coefficients" not in predictor.method.can_answer:
        return ""
    cox = cast(CoxHazards, predictor.estimator)
    return "; ".join(
        f"{cox.terms.source_name([position])!r} at {', '.join(f'{each:g}' for each in knots)}"
        for position, knots in sorted(cox.terms.knots.items())
    )


def coefficient_cells(
    predictor: Predictor, hidden: Collection[str] = ()
) -> tuple[list[list[str]], str]:
    """Under their headings; and a word on those that are not shown.

    A `hidden` term is left out with its products.
    """
    if "coefficients" not in predictor.method.can_answer:
        return [], ""
    table = coefficients(predictor, 0.95)
    keys = table.columns[: table.columns.index("term") + 1]
    lines = [[*keys, "coefficient", "std_error", "hazard ratio (95% CI)", "p_value"]]
    named = [not any(f":{each}:" in f":{term}:" for each in hidden) for term in table["term"]]
    for row in (
        table.filter(pl.Series(named, dtype=pl.Boolean)).head(_MOST_TERMS).iter_rows(named=True)
    ):
        numbers = [figure(row[name]) for name in ("coefficient", "std_error")]
        ratio = ratio_text(row["hazard_ratio"], row["conf_low"], row["conf_high"])
        lines.append([*(str(row[key]) for key in keys), *numbers, ratio, p_text(row["p_value"])])
    more = len(table) - len(lines) + 1
    return lines if len(table) else [], f"and {counted(more, 'more term')}" if more > 0 else ""


def as_text(predictor: Predictor) -> str:
    lines = (
        textwrap.fill(text, 100, initial_indent=f"  {name:<11}", subsequent_indent=" " * 13)
        for name, text in facts(predictor).items()
    )
    cells, more = coefficient_cells(predictor)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    aligned = [str.ljust] * (len(widths) - 4) + [str.rjust] * 4
    table = (
        "  "
        + "  ".join(pad(text, width) for pad, text, width in zip(aligned, row, widths, strict=True))
        for row in cells
    )
    return "\n".join(["survneighbors model", *lines, "", *table, f"  {more}"]).rstrip()


def as_html(predictor: Predictor) -> str:
    cell = 'style="text-align: left; vertical-align: top"'
    rows = "".join(
        f"<tr><th {cell}>{name}</th><td {cell}>{html.escape(text)}</td></tr>"
        for name, text in facts(predictor).items()
    )
    cells, more = coefficient_cells(predictor)
    terms = "".join(
        f"<tr>{''.join(f'<{tag}>{html.escape(each)}</{tag}>' for each in row)}</tr>"
        for tag, row in zip(["th", *["td"] * len(cells)], cells, strict=False)
    )
    table = f"<table>{terms}</table>{more}" if terms else ""
    return f"<table><caption>survneighbors model</caption>{rows}</table>{table}"
