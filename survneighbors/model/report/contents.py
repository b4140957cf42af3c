"""What a report says, section by section."""

import os
import platform
import re
import warnings
from collections.abc import Iterator
from functools import partial
from importlib import import_module

import numpy as np
import polars as pl

from survneighbors import plot
from survneighbors.analysis.decisions import decision_table
from survneighbors.analysis.predictions import Predictions
from survneighbors.analysis.validation import validation_table
from survneighbors.errors import InputError, SurvivalWarning, import_extra, warn
from survneighbors.model.analyses import predictions, require_follow_up_from_zero
from survneighbors.model.explaining import effects
from survneighbors.model.predictor import Predictor
from survneighbors.model.printing import facts
from survneighbors.model.report import html
from survneighbors.model.report.cohort import cohort_rows, common_levels
from survneighbors.model.scores import importance
from survneighbors.model.spans import Asked
from survneighbors.plot.decisions import draw_calibration_curve
from survneighbors.runtime.files import replacing
from survneighbors.table.causes import Cause
from survneighbors.table.counts import merged
from survneighbors.table.frames import Table, noted, notes_of
from survneighbors.table.inspection import doubts
from survneighbors.table.times import Time
from survneighbors.version import __version__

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
_SHOWN_FEATURES, _SHOWN_EFFECTS, _SHUFFLED_ROWS = 15, 4, 2000


def write_report(
    predictor: Predictor,
    data: Table,
    path: str | os.PathLike[str],
    t: Time | None,
    cause: Cause | None,
    calibration: str,
) -> None:
    import_extra("matplotlib", "plot")
    require_follow_up_from_zero(predictor, "A report", "Use its scores or validate with given=")
    training = predictor.training
    with replacing(path) as file:
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always", SurvivalWarning)
            # The browser sets the text, with its own fonts.
            warnings.filterwarnings("ignore", "Glyph")
            parts = list(_sections(predictor, training.frame_of(data), t, cause, calibration))
        new = list(
            dict.fromkeys(str(each.message) for each in given if each.category is SurvivalWarning)
        )
        at_fit = [
            *doubts(training.frame, training.columns, training.sample, named=False),
            *predictor.estimator.warnings,
        ]
        parts += [
            html.tag("h2", "Warnings"),
            *(
                html.tag("p", _without_values(text))
                for text in [*at_fit, *new] or ["There were none."]
            ),
        ]
        versions = {"survneighbors": __version__, "Python": platform.python_version()}
        versions |= {name: import_module(name).__version__ for name in ("polars", "numpy", "numba")}
        parts += [html.tag("h2", "Versions"), html.table([], versions.items())]
        file.write(html.page("Validation of a survival model", parts).encode())
    for text in new:
        warn(text)


def _without_values(warning: str) -> str:
    """A warning may list labels, and a rare one may belong to one person."""
    quoted = r"""(?:'[^']*'|"[^"]*")"""
    return re.sub(
        rf"\b(has|beside|says) {quoted}(, {quoted})*( and [\d,]+ more)?", r"\1 some label", warning
    )


def _sections(
    predictor: Predictor, frame: pl.DataFrame, t: Time | None, cause: Cause | None, calibration: str
) -> Iterator[str]:
    causes = predictor.columns.causes
    rows = predictor.training.scored_rows(frame, predictor.label_rule)[0]
    time = min(predictor.horizon, float(rows.time.max())) if t is None else predictor.time("t", t)
    found = predictions(predictor, frame, asked := Asked(np.array([[time]])), None, cause)
    yield html.tag("h2", "Cohort")
    yield html.tag(
        "p", "Numbers are medians with their quartiles, or counts. Case weights are not applied."
    )
    yield html.table(
        ["", "Training", "Validation"], cohort_rows(merged(predictor.sample), rows, causes)
    )
    yield html.tag("h2", "Method")
    yield html.table([], ((name.capitalize(), text) for name, text in facts(predictor).items()))
    some = frame.sample(min(len(frame), _SHUFFLED_ROWS), seed=predictor.plan.seed)
    for number, each in found.items():
        named = causes[number] if causes else None
        of = "" if named is None else f", cause {named}"
        yield from _validation(each, of, calibration)
        yield from _features(predictor, some, asked, named, of)


def _validation(found: Predictions, of: str, calibration: str) -> Iterator[str]:
    yield html.tag("h2", f"Validation at time {found.t:g}{of}")
    lines = (
        (
            _MEANINGS[name][0],
            *(("none", "") if value is None else (f"{value:.3f}", f"{low:.3f} to {high:.3f}")),
            _MEANINGS[name][1],
        )
        for name, value, low, high in validation_table(found, 0.95, calibration).rows()
    )
    yield html.table(["Measure", "Estimate", "95% interval", "Meaning"], lines)
    yield html.tag("h2", f"Calibration{of}")
    yield html.tag(
        "p", "A calibrated model follows the diagonal. The bars show where its risks lie."
    )
    try:
        yield html.picture(
            partial(draw_calibration_curve, found, 0.95, calibration),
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


def _features(
    predictor: Predictor, frame: pl.DataFrame, asked: Asked, cause: Cause | None, of: str
) -> Iterator[str]:
    yield html.tag("h2", f"Importance{of}")
    yield html.tag(
        "p", "Permutation importance: how much the error rises when a feature is shuffled."
    )
    ranked = importance(predictor, frame, None, 3, None, cause).head(_SHOWN_FEATURES)
    yield html.picture(
        partial(plot.importance, ranked),
        "The features' importance",
        (6.8, 1.2 + 0.3 * len(ranked)),
    )
    yield html.tag("h2", f"Effects{of}")
    yield html.tag(
        "p",
        "Partial dependence on the top features. It describes the model, and is not causal.",
    )
    sample = merged(predictor.sample)
    for name in ranked["feature"].head(_SHOWN_EFFECTS):
        table, position = (
            effects(predictor, frame, name, asked, None, cause),
            predictor.columns.explained().index(name),
        )
        if levels := sample.features[position].levels:
            shown = [levels[code] for code in common_levels(sample.values[:, position])]
            table = noted(
                table.filter(pl.col("value").is_in(shown) | pl.col("value").is_null()),
                **notes_of(table),
            )
        if len(table):
            yield html.picture(
                partial(plot.effects, table),
                f"The effect of {name}",
                (4.1, 3),
            )
