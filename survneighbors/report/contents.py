"""What a report says, section by section."""

import os
import platform
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import partial
from importlib import import_module
from typing import NamedTuple

import numpy as np
import polars as pl

from survneighbors import plot
from survneighbors.assess.importance import importance
from survneighbors.assess.validation import Risks, predictions, require_follow_up_from_zero
from survneighbors.errors import InputError, SurvivalWarning, counted, import_extra, warn
from survneighbors.fitting.cross_validation import to_cross_validate
from survneighbors.fitting.predictor import Predictor
from survneighbors.groups.cohort import FEWEST_SHOWN
from survneighbors.predict.explanations import effects
from survneighbors.predict.spans import Asked
from survneighbors.report import html, measures
from survneighbors.report.printing import coefficient_cells, facts
from survneighbors.runtime.files import replacing
from survneighbors.scores.predictions import Predictions
from survneighbors.scores.subgroups import Subgroup
from survneighbors.table.causes import Cause
from survneighbors.table.counts import with_frequencies
from survneighbors.table.frames import Table, noted, notes_of
from survneighbors.table.sample import Outline, Sample
from survneighbors.table.times import Time
from survneighbors.version import __version__

DEFAULT_TITLE = "Validation of a survival model"
_FEWEST_IN_CLUSTER = 30
"""A smaller cluster may be one patient, and its label that patient's id."""
_SHOWN_FEATURES, _SHOWN_EFFECTS, _SHOWN_LEVELS, _SHUFFLED_ROWS = 15, 4, 12, 2000


class Scope(NamedTuple):
    """What a report is about."""

    data: Table | None
    t: Time | None
    cause: Cause | None
    calibration: str
    by: str | None
    unit: str | None


def write_report(
    predictor: Predictor, path: str | os.PathLike[str] | None, scope: Scope, title: str
) -> None:
    if not isinstance(path, str | os.PathLike) or isinstance(scope.data, str | os.PathLike):
        raise InputError('Name the file to write in path=, such as path="report.html".')
    import_extra("matplotlib", "plot")
    require_follow_up_from_zero(predictor, "A report", "Use its scores or validate with given=")
    training = predictor.training
    if training.durations and scope.unit not in (None, "days"):
        raise InputError("Durations count in days, so leave out unit=.")
    scope = scope._replace(unit="days") if training.durations else scope
    if scope.data is not None:
        scope = scope._replace(data=training.frame_of(scope.data, scope.by))
    with replacing(path) as file:
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always", SurvivalWarning)
            # The browser sets the text, with its own fonts.
            warnings.filterwarnings("ignore", "Glyph")
            parts = list(_sections(predictor, scope))
        new = list(
            dict.fromkeys(str(each.message) for each in given if each.category is SurvivalWarning)
        )
        at_fit = [*training.warnings(predictor.estimator.tail), *predictor.estimator.warnings]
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
        file.write(html.page(title, parts).encode())
    for text in new:
        warn(text)


def _without_values(warning: str) -> str:
    """A warning may list labels, and a rare one may belong to one person."""
    quoted = r"""(?:'[^']*'|"[^"]*")"""
    return re.sub(
        rf"\b(has|beside|says|stratum|strata|rows is) {quoted}(, {quoted})*( and [\d,]+ more)?",
        r"\1 some label",
        warning,
    )


def _sections(predictor: Predictor, scope: Scope) -> Iterator[str]:
    frame, causes, training = scope.data, predictor.columns.causes, predictor.training
    if frame is None:
        given = to_cross_validate(predictor).training.sample
    else:
        given = training.rows_with_outcomes(frame)
    last = float(given.time.max(initial=0, where=given.weight > 0))
    time = min(predictor.horizon, last) if scope.t is None else predictor.time("t", scope.t)
    asked = Asked(np.array([[time]]))
    found, groups = predictions(predictor, frame, asked, None, scope.cause, scope.by)
    yield html.tag("p", f"{date.today().isoformat()}. {_design(predictor, scope, found)}")
    yield html.tag("h2", "Cohort")
    unit = f" Times are in {scope.unit}." if scope.unit else ""
    yield html.tag(
        "p",
        f"Numbers are medians with their quartiles, or counts, without sampling weights.{unit}",
    )
    judged = (
        given
        if frame is None
        else with_frequencies(given.take(np.isin(given.position, found.rows.position)))
    )
    judged = _with_rare_labels_pooled(judged, training.sample)
    header = ["", "Training", "Validation"][: 2 if frame is None else 3]
    lines = training.cohort().rows(judged, causes)
    yield html.table(header, (line[: len(header)] for line in lines))
    yield from _method(predictor)
    some = (
        frame
        if frame is None
        else frame.sample(min(len(frame), _SHUFFLED_ROWS), seed=predictor.plan.seed)
    )
    subgroups = [] if scope.by is None else list(groups.present(found.rows))
    fewest = _FEWEST_IN_CLUSTER if scope.by == predictor.columns.cluster else FEWEST_SHOWN
    for number in found.by_cause:
        named = causes[number] if causes else None
        of = "" if named is None else f", cause {named}"
        yield from _outcomes(found.of(number), subgroups, fewest, scope, of)
        yield from _features(predictor, some, asked, named, of)


def _with_rare_labels_pooled(rows: Sample, training: Outline) -> Sample:
    values = rows.values.copy()
    for feature, codes in zip(training.features, values.T, strict=True):
        if feature.rare_code is not None:
            codes[codes >= len(feature.levels)] = feature.rare_code
    return replace(rows, values=values)


def _design(predictor: Predictor, scope: Scope, found: Risks) -> str:
    if found.fold is None:
        return "This is a validation on a table of other rows."
    by_cluster = scope.by is not None and scope.by == predictor.columns.cluster
    parts = f"one value of {scope.by}" if by_cluster else "a random part of the training rows"
    return (
        f"This is an internal validation on {counted(found.rows.headcount, 'subject')}. In each of "
        f"{counted(int(found.fold.max()) + 1, 'round')} the whole fit was repeated without "
        f"{parts}, and judged on the rows that it had not seen."
    )


def _method(predictor: Predictor) -> Iterator[str]:
    yield html.tag("h2", "Method")
    yield html.table([], ((name.capitalize(), text) for name, text in facts(predictor).items()))
    rare = predictor.training.rare_levels()
    hidden = [f"{name}={level}" for name, levels in rare.items() for level in levels]
    cells, more = coefficient_cells(predictor, hidden)
    if cells:
        yield html.tag("h2", "Coefficients")
        yield html.table(cells[0], cells[1:])
        yield html.tag("p", more)


def _outcomes(
    found: Predictions, groups: list[Subgroup], fewest: int, scope: Scope, of: str
) -> Iterator[str]:
    when = f"{found.t:g} {scope.unit}" if scope.unit else f"time {found.t:g}"
    yield html.tag("h2", f"Observed incidence{of}" if of else "Kaplan-Meier curve")
    yield measures.observed_curves({"": found}, "", scope.unit, competing=bool(of))
    yield html.tag("h2", f"Validation at {when}{of}")
    yield measures.measures(found, of, scope.calibration)
    if scope.by is not None:
        yield html.tag("h2", f"Validation by {scope.by}{of}")
        own = {each.label: each.among(found) for each in groups}
        own = {label: each for label, each in own.items() if each.rows.headcount >= fewest}
        if few := len(groups) - len(own):
            yield html.tag("p", f"Not shown: {counted(few, 'group')} of under {fewest} subjects.")
        if shown := [each for each in groups if each.label in own]:
            yield measures.measures_by_group(found, shown, of, scope.calibration)
            yield measures.observed_curves(own, scope.by, scope.unit, competing=bool(of))
    yield from measures.calibration_and_decisions(found, of, scope.calibration)


def _features(
    predictor: Predictor, frame: pl.DataFrame | None, asked: Asked, cause: Cause | None, of: str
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
    rare = predictor.training.rare_levels()
    for name in ranked["feature"].head(_SHOWN_EFFECTS):
        table = effects(predictor, frame, name, asked, None, cause)
        if rare.get(name):
            hidden = pl.col("value").is_in(rare[name]).fill_null(False)
            table = noted(table.filter(~hidden), **notes_of(table))
        if len(table):
            yield html.picture(
                partial(plot.effects, table, most=_SHOWN_LEVELS),
                f"The effect of {name}",
                (4.1, 3),
            )
