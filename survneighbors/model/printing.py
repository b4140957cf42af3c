"""How a model prints."""

import html
import textwrap

import numpy as np

from survneighbors.errors import counted, listing
from survneighbors.model.predictor import Predictor


def facts(predictor: Predictor) -> dict[str, str]:
    sample, columns = predictor.training.sample, predictor.columns
    rows = counted(len(sample), "row")
    if sample.subjects < len(sample):
        rows += f" of {counted(sample.subjects, 'subject')}"
    if columns.cluster is not None:
        rows += f" in {counted(sample.clusters, 'cluster')}"
    rows += f", {counted(int(sample.event.sum()), 'event')}"
    if columns.causes:
        counts = zip(sample.cause_events.sum(axis=1), columns.causes, strict=True)
        rows += f" ({', '.join(f'{count:,} of cause {cause!r}' for count, cause in counts)})"
    weightless = len(predictor.training.frame) - len(sample) - predictor.training.dropped
    for count, why in ((predictor.training.dropped, "a missing value"), (weightless, "weight 0")):
        rows += f"; {count:,} more left out for {why}" if count else ""
    marked = [each for each in sample.features if (each.flag_of, each.blank_code) != (None, None)]
    if marked:
        rows += f"; being missing counts in {counted(len(marked), 'feature')}"
    flagged = [each.flag_of for each in marked if each.flag_of is not None]
    if imputed := int(np.isnan(np.delete(sample.values, flagged, axis=1)).sum()):
        rows += f"; {counted(imputed, 'value')} imputed"
    outcome = [f"{role}={name!r}" for role, name in columns.roles().items()]
    outcome += [f"event_value={listing(columns.event_value)}"] if columns.event_value else []
    outcome += [f"causes={list(columns.causes)}"] if columns.causes else []
    facts = {
        "method": repr(predictor.method),
        "chosen": predictor.fitted.account,
        "tail": _tail(predictor),
        "fitted on": rows,
        "columns": ", ".join(outcome)
        + (" (times in days)" if predictor.training.durations else ""),
        "features": listing(columns.features, 30),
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


def as_text(predictor: Predictor) -> str:
    lines = (
        textwrap.fill(text, 100, initial_indent=f"  {name:<11}", subsequent_indent=" " * 13)
        for name, text in facts(predictor).items()
    )
    return "\n".join(["survneighbors model", *lines])


def as_html(predictor: Predictor) -> str:
    cell = 'style="text-align: left; vertical-align: top"'
    rows = "".join(
        f"<tr><th {cell}>{name}</th><td {cell}>{html.escape(text)}</td></tr>"
        for name, text in facts(predictor).items()
    )
    return f"<table><caption>survneighbors model</caption>{rows}</table>"
