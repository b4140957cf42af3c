"""A model's side of validating and explaining: its predictions, handed to `analysis`."""

from dataclasses import replace

import numpy as np
import polars as pl

from survneighbors.analysis.conformal import LowerBound, heaps
from survneighbors.analysis.explanations import Predict, Shapley, partial_dependence, value_grid
from survneighbors.analysis.predictions import Predictions
from survneighbors.analysis.validation import validation_table
from survneighbors.curves.batches import Measured, Task, measure_queries
from survneighbors.curves.forecast import Forecast
from survneighbors.errors import InputError, Notices, listing, warn
from survneighbors.model.corrections import BOUND_ON_HEAP, warn_if_older
from survneighbors.model.evaluation import Evaluation, evaluation
from survneighbors.model.predictor import Predictor
from survneighbors.model.requests import by_row
from survneighbors.runtime.arrays import Floats, Offsets, distinct_rows
from survneighbors.runtime.progress import tracked
from survneighbors.selection.holdout import Trained
from survneighbors.table.causes import Cause
from survneighbors.table.counts import merged
from survneighbors.table.features import source_columns
from survneighbors.table.frames import Table, gather, noted, nullable, unnamed
from survneighbors.table.outcomes import case_weights
from survneighbors.table.sample import NEW_SUBJECT, Queries, Sample
from survneighbors.table.times import Time, last_at_or_before


def require_follow_up_from_zero(predictor: Predictor, what: str) -> None:
    if predictor.columns.entry is not None:
        raise InputError(
            f"{what} needs subjects who are followed from time 0 with fixed features, and this "
            "model has entry times. Use its scores, or fit on one row a subject without entry=."
        )


def validate(
    predictor: Predictor, data: Table, t: Time, level: float, cause: Cause | None, calibration: str
) -> pl.DataFrame:
    found = predictions(predictor, data, t, cause)
    return predictor.by_cause(
        cause, lambda number: validation_table(found[number], level, calibration)
    )


def predictions(
    predictor: Predictor, data: Table, t: Time, cause: Cause | None
) -> dict[int, Predictions]:
    require_follow_up_from_zero(predictor, "Validation")
    if data is None:
        raise InputError(
            "Validation takes a table of other rows. Without one, use the model's score."
        )
    scoring, time, found = (
        evaluation(predictor, data, None, "marginal"),
        _checked_time(predictor, t),
        {},
    )
    if _are_training_rows(scoring.holdout.rows, merged(predictor.sample)):
        warn(
            "Most of these rows are the model's training rows, which flatters it. Pass other rows."
        )
    for number in predictor.causes(cause):
        ipcw = scoring.holdout.for_cause(number).ipcw
        free, scored = scoring.survival(ipcw, np.array([time]))
        # Predictions that differ by round-off are ties.
        found[number] = Predictions(
            ipcw.rows.take(scored), (1 - free[scored, 0]).round(14), time, number
        )
    return found


def _are_training_rows(rows: Sample, training: Sample) -> bool:
    # Two tables of counts list the same features and times, but with other counts.
    ours, theirs = (
        np.column_stack([each.values[:, :20], each.time, each.weight * training.frequencies])
        for each in (training, rows)
    )
    kinds = distinct_rows(np.vstack([ours, theirs[:1000]]))[1]
    known, asked = kinds[: len(ours)], kinds[len(ours) :]
    share = np.average(np.isin(asked, known), weights=rows.weight[:1000])
    return len(np.unique(known)) > 0.8 * len(known) and bool(
        share > (0.9 if training.frequencies else 0.5)
    )


def _checked_time(predictor: Predictor, t: Time) -> float:
    time = predictor.time("t", t)
    predictor.check_reach(np.array([time]), Notices())
    return time


def _at_time(predictor: Predictor, queries: Queries, time: float, cause: Cause | None) -> Measured:
    """Survival, or the incidence of a cause."""
    place = last_at_or_before(predictor.sample.grid, np.array([[time]]))

    def measure(forecast: Forecast, _: Offsets) -> Floats:
        if cause is None:
            return forecast.at(place)[0]
        return 1 - forecast.of_cause(predictor.cause(cause)).at(place)[0]

    task = Task(predictor.estimator.alone(at_times=True), np.arange(len(queries.values)), measure)
    return measure_queries([task], queries, 1, predictor.plan.workers.within_task(), "Explaining")


def _function(predictor: Predictor, like: Queries, time: float, cause: Cause | None) -> Predict:
    notices = Notices()

    def predict(values: Floats) -> Floats:
        queries = Queries(like.features, values, np.full(len(values), NEW_SUBJECT, np.int32))
        found = _at_time(predictor, queries, time, cause)
        if found.fell_back.any():
            notices.once(
                "no neighbor",
                "Some combinations of features have no neighbor within h, and count as the "
                "overall curve. Fit with a larger h=, or with sn.KNN().",
            )
        return found.values[0, :, 0]

    return predict


def explain(predictor: Predictor, data: Table, t: Time, cause: Cause | None) -> pl.DataFrame:
    frame, time, plan = (
        predictor.training.frame_of(data),
        _checked_time(predictor, t),
        predictor.plan,
    )
    (queries, incomplete, *_), labels = by_row(predictor, frame)
    if labels.name in ("feature", "value", "contribution", "baseline"):
        raise InputError(
            f"The id {labels.name!r} is also an output column. Drop it from the table."
        )
    own, names = _at_time(predictor, queries, time, cause), predictor.columns.features
    shapley = Shapley(_function(predictor, queries, time, cause), predictor.sample, plan.seed)
    parts, defined = (
        np.full((len(frame), len(names)), np.nan),
        np.flatnonzero(~incomplete & ~own.undefined[0]),
    )
    for row in tracked(defined, len(defined), "Explaining", plan.workers.progress):
        parts[row] = shapley.contributions(queries.values[row], own.values[0, row, 0])
    values = pl.concat([unnamed(frame.get_column(name)).cast(pl.String) for name in names])
    rows, feature = np.divmod(np.arange(parts.size), len(names))
    table = pl.DataFrame(
        [
            gather(labels, rows),
            pl.Series("feature", names).gather(feature),
            values.gather(feature * len(frame) + rows).alias("value"),
            nullable("contribution", parts),
            nullable("baseline", np.full(parts.size, shapley.baseline)),
        ]
    )
    return noted(table, quantity=_quantity(time, cause))


def _quantity(time: float, cause: Cause | None) -> str:
    return f"{'Survival at' if cause is None else 'Incidence by'} time {time:g}"


def effects(
    predictor: Predictor, data: Table | None, feature: str, t: Time, cause: Cause | None
) -> pl.DataFrame:
    columns, time = predictor.columns, _checked_time(predictor, t)
    if not isinstance(feature, str) or feature not in columns.features:
        raise InputError(
            f"{feature!r} is no feature of the model. Choose among {listing(columns.features, 20)}."
        )
    frame = predictor.training.frame if data is None else predictor.training.frame_of(data)
    (queries, incomplete, *_), position = (
        by_row(predictor, frame).request,
        columns.features.index(feature),
    )
    weight = (
        case_weights(frame.get_column(columns.weights))
        if columns.weights and columns.weights in frame.columns
        else np.ones(len(frame))
    )
    if not (counts := ~incomplete & (weight > 0)).any():
        raise InputError("There is no complete row to average over. Pass other rows.")
    positions = np.flatnonzero(source_columns(queries.features) == position)
    grid, shown = _settings(predictor, queries.values[counts], positions)
    predict = _function(predictor, queries, time, cause)
    means = partial_dependence(
        predict, queries.values[counts], weight[counts], positions, grid, predictor.plan.seed
    )
    table = pl.DataFrame([shown, nullable("survival" if cause is None else "incidence", means)])
    return noted(table, feature=feature, quantity=_quantity(time, cause))


def _settings(predictor: Predictor, values: Floats, positions: Offsets) -> tuple[Floats, pl.Series]:
    """The values to try for a feature and its flag, and as they are shown. A blank is null."""
    sample, position = predictor.training.sample, positions[0]
    _, levels, blank, _ = sample.features[position]
    if levels:
        codes = np.flatnonzero(sample.seen_levels[position])
        labels = [None if code == blank else levels[code] for code in codes]
        return codes[:, None].astype(np.float64), pl.Series("value", labels, pl.String)
    if len(positions) == 1:
        return (grid := value_grid(values[:, position]))[:, None], pl.Series("value", grid)
    grid = value_grid(values[values[:, positions[1]] == 0, position])
    imputed = sample.fill(np.full(len(sample.features), np.nan))[position]
    settings = np.column_stack([np.append(grid, imputed), np.append(0 * grid, 1)])
    return settings, nullable("value", np.append(grid, np.nan))


def lower_bound(predictor: Predictor, level: float) -> LowerBound:
    require_follow_up_from_zero(predictor, "A lower bound")
    scoring = evaluation(predictor, None, None, "marginal")
    rows = scoring.holdout.rows

    def at_own_time(forecast: Forecast, block: Offsets) -> Floats:
        return forecast.at(last_at_or_before(forecast.sample.grid, rows.time[block, None]))[0]

    def calibrated(judged: Evaluation) -> LowerBound:
        survival = judged.per_row(lambda _: at_own_time, quiet=True)[0][:, 0]
        return LowerBound.calibrated(rows, survival, scoring.holdout.ipcw.censoring, level, tied)

    if not len(tied := heaps(predictor.sample)):
        return calibrated(scoring)
    warn_if_older(predictor.saved_format, BOUND_ON_HEAP)
    # The folds' curves may part a heap that the model's own curves take or leave as a whole.
    own = replace(scoring, fits=[Trained(predictor.estimator.alone(), predictor.sample)])
    return min(map(calibrated, (scoring, own)), key=lambda bound: bound.threshold)
