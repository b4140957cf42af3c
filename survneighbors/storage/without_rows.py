"""A model without its training rows. It is always made from arrays, so no row can stay behind."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import polars as pl

from survneighbors.curves.ranking import Ranking
from survneighbors.errors import InputError, Notices, counted, listing, warn, whole_number
from survneighbors.fitting.fitted import Fitted, fit_method
from survneighbors.fitting.predictor import Predictor, WholePredictor
from survneighbors.fitting.training_outline import TrainingOutline
from survneighbors.groups.cohort import Cohort
from survneighbors.methods.base import Method, parameters_by_row
from survneighbors.predict.requests import Request
from survneighbors.predict.row_values import chances_free
from survneighbors.runtime.blas import one_blas_thread
from survneighbors.runtime.state import State, part_of, prefixed
from survneighbors.selection.plan import Plan
from survneighbors.storage.rowless.forms import form_of
from survneighbors.storage.rowless.outline import StoredOutline, outline_state
from survneighbors.storage.rowless.pooling import Pooled
from survneighbors.storage.rowless.source import Source
from survneighbors.storage.rowless.subjects import Headcount
from survneighbors.table.columns import Columns
from survneighbors.table.features import is_text, labels_of
from survneighbors.table.frames import literal_column
from survneighbors.table.sample import Sample
from survneighbors.tails.tail import Tail
from survneighbors.tails.window import Window

WITHOUT_ROWS = "without_rows"
"""The key of such a model's description in the manifest."""


class Kept(NamedTuple):
    """All that such a model is."""

    schema: pl.DataFrame
    """The training table's columns, with no row."""
    columns: Columns
    method: Method
    selection: pl.DataFrame
    account: str
    plan: Plan
    description: dict[str, Any]
    """What the manifest holds."""
    state: State


@dataclass(frozen=True, eq=False)
class _StoredTraining(TrainingOutline):
    min_subjects: int
    stored_cohort: Cohort

    follow_up_ends: ClassVar = "This model's follow-up ends"

    def account(self) -> str:
        events = counted(round(self.sample.tied_events.sum()), "event")
        return (
            f"{counted(self.sample.headcount, 'subject')}, {events}; it holds none of their rows, "
            f"and no sum over fewer than {self.min_subjects} of them"
        )

    def cohort(self) -> Cohort:
        return self.stored_cohort

    def warnings(self, tail: Tail | None) -> list[str]:
        return ["The model holds no training row, and so none of the warnings about that table."]

    def labels(self) -> dict[str, list[str]]:
        named = {each.name: list(each.levels) for each in self.sample.features}
        named[self.columns.event] = list(self.columns.causes or self.columns.event_value or ())
        return {name: named.get(name, []) for name in labels_of(self.frame)}


class RowlessPredictor(Predictor):
    def __init__(self, contents: Kept) -> None:
        schema, columns, method, selection, account, plan, description, state = contents
        self.contents, outline = contents, StoredOutline(description, part_of("outline", state))
        named = [each.name for each in outline.features if each.flag_of is None]
        if named != list(columns.explained()) or outline.causes != len(columns.causes or [None]):
            raise ValueError("the features or causes are not those of the columns")
        estimator = form_of(method).restore(outline, state)
        estimator.warnings = tuple(map(str, description["warnings"]))
        estimator.interval_warning = description["interval_warning"]
        if plan.tail != "flat":
            estimator.tail = Tail.restore(estimator.sample, estimator.risks, state)
        Ranking.restore(outline, state)
        self.min_subjects = whole_number("min_subjects", description["min_subjects"])
        frame = schema.clear().select(map(literal_column, columns.names()))
        cohort = Cohort(*description["cohort"])
        training = _StoredTraining(frame, columns, outline, self.min_subjects, cohort)
        super().__init__(training, Fitted(method, estimator, selection, account, method), plan)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.contents._replace(plan=self.plan),)

    def saved(self) -> tuple[State, dict[str, Any]]:
        return self.contents.state, {WITHOUT_ROWS: self.contents.description}

    def try_out(self) -> None:
        """What is wrong with a file's numbers then shows on loading."""
        queries = self.sample.representatives.queries().take(slice(2))
        request, times = Request(queries, np.zeros(2, bool)), self.sample.grid[None, -1:] * 2
        with np.errstate(divide="raise", invalid="raise"):
            if np.isnan(chances_free(self, request, times, None, Notices())).any():
                raise ValueError("it gives no prediction")


def without_rows(predictor: Predictor, min_subjects: int) -> Predictor:
    fewest, form = whole_number("min_subjects", min_subjects, 2), form_of(predictor.method)
    if isinstance(predictor, RowlessPredictor) and fewest <= predictor.min_subjects:
        return predictor
    whole = predictor.whole("A larger min_subjects=")
    form.check(predictor.estimator)
    given, fitted = _without_rare_values(whole, fewest)
    source = Source(given, fitted.method, fitted.estimator, predictor.plan, fewest)
    _check_strata(source)
    with one_blas_thread():
        state = form.state(source, fitted.estimator) | fitted.estimator.tail_state()
    state |= prefixed("outline", outline_state(source))
    description = {
        "min_subjects": fewest,
        "features": source.features,
        "causes": given.causes,
        "cohort": Cohort.of(_with_kept_strata(source), predictor.columns.causes, fewest),
        "warnings": fitted.estimator.warnings,
        "interval_warning": fitted.estimator.interval_warning,
    }
    # The times are now those of the life table.
    outline = StoredOutline(description, part_of("outline", state))
    state |= Ranking.of(outline).state()
    if fitted.estimator.tail is not None:
        state |= Window.learn(outline).state()
    # An Enum or a Categorical would bring its labels along.
    schema = {
        each.name: pl.String if is_text(each) else each.dtype for each in predictor.training.frame
    }
    method = predictor.method
    return RowlessPredictor(
        Kept(
            pl.DataFrame(schema=schema),
            predictor.columns,
            replace(method, **dict.fromkeys(parameters_by_row(method))),
            *form.choices(predictor.fitted, fitted),
            _with_marginal_censoring(predictor.plan),
            description,
            state,
        )
    )


def _without_rare_values(predictor: WholePredictor, fewest: int) -> tuple[Sample, Fitted]:
    given = predictor.training.sample
    heads = Headcount(given, fewest)
    subjects, events = heads.shares.sum(), heads.of_rows(given.event)
    if min(subjects / 2, events) < heads.enough:
        raise InputError(
            f"With {counted(round(subjects), 'subject')} and {counted(round(events), 'event')}, no "
            f"curve can rest on groups of {fewest}. Pass a smaller min_subjects=, or fit more rows."
        )
    causes = zip(predictor.columns.causes or (), given.cause_events, strict=False)
    if rare := [name for name, own in causes if heads.of_rows(own) < heads.enough]:
        raise InputError(
            f"Fewer than {fewest} subjects had the cause {listing(rare)}, and its risk would point "
            "to them. Merge it with another cause, and fit again."
        )
    if (pooled := Pooled.of(given, heads)).sample is given:
        return given, predictor.fitted
    changes = [f"rare labels of {listing(pooled.labels)} are pooled"] * bool(pooled.labels)
    changes += [
        f"{listing(pooled.constant)} cannot count, since so few differ from the rest"
    ] * bool(pooled.constant)
    warn(
        f"So that nothing rests on fewer than {fewest} subjects, {' and '.join(changes)}. The "
        "model was fitted again for that, and its predictions differ. Validate it anew."
    )
    method, plan = predictor.method, replace(predictor.plan, resampled=True)
    return pooled.sample, fit_method(method, pooled.sample, plan)


def _check_strata(source: Source) -> None:
    if (at := source.given.stratum_position) is None:
        return
    if not (kept := source.kept_strata).any():
        raise InputError(
            f"No stratum has {source.fewest} subjects, so no baseline could be kept. Merge strata, "
            "or hand over the model's coefficients alone."
        )
    if rare := int((source.given.seen_levels[at] & ~kept).sum()):
        warn(
            f"Strata of fewer than {source.fewest} subjects are left out, which are {rare:,} of "
            f"{len(kept):,}. They count as strata that no training row had."
        )


def _with_kept_strata(source: Source) -> Sample:
    if (at := source.given.stratum_position) is None:
        return source.given
    values = source.given.values.copy()
    values[:, at] = np.nan_to_num(source.stratum_codes(values[:, at]), nan=source.kept_strata.sum())
    return replace(source.given, features=tuple(source.features), values=values)


def _with_marginal_censoring(plan: Plan) -> Plan:
    if plan.censoring != "marginal":
        warn(
            f"censoring={plan.censoring!r} needs the training rows, so the model without them is "
            "scored with censoring='marginal'."
        )
    return replace(plan, censoring="marginal")
