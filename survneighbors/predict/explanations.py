"""A model's Shapley values and partial dependence, as tables."""

from functools import lru_cache, partial

import numpy as np
import polars as pl

from survneighbors.curves.batches import Task, measure_queries
from survneighbors.curves.conditional import chance_free
from survneighbors.curves.forecast import Forecast, NeighborForecast
from survneighbors.errors import InputError, Notices, listing
from survneighbors.fitting.predictor import Predictor
from survneighbors.neighborhoods.weights import Neighborhoods
from survneighbors.predict.requests import Given, by_row
from survneighbors.predict.row_values import chances_free
from survneighbors.predict.shapley import (
    Background,
    Predict,
    Shapley,
    averaged_rows,
    partial_dependence,
    value_grid,
)
from survneighbors.predict.spans import Asked
from survneighbors.runtime.arrays import Floats, Offsets
from survneighbors.runtime.lazy import lazy
from survneighbors.runtime.progress import tracked
from survneighbors.table.causes import Cause
from survneighbors.table.columns import feature_columns
from survneighbors.table.features import source_columns
from survneighbors.table.frames import Table, gather, noted, nullable, unnamed
from survneighbors.table.sample import NEW_SUBJECT, Queries


class _Quantity:
    """Survival or an incidence, for made-up subjects who have reached a time."""

    def __init__(
        self, predictor: Predictor, like: Queries, asked: Asked, cause: Cause | None
    ) -> None:
        self._predictor, self._like, self._asked = predictor, like, asked
        self._cause, self._notices = predictor.cause_or_any(cause), Notices()

    def of(self, values: Floats, given: Floats | None) -> Floats:
        predictor, count = self._predictor, len(values)
        queries = Queries(self._like.features, values, np.full(count, NEW_SUBJECT, np.int32))

        def measure(forecast: Forecast, rows: Offsets) -> Floats:
            return self._read(forecast, None if given is None else given[rows])

        task = Task(predictor.estimator.alone(at_times=True), np.arange(count), measure)
        found = measure_queries(
            [task], queries, 1, predictor.plan.workers.within_task(), "Explaining"
        )
        if found.fell_back.any():
            self._notices.once(
                "no neighbor",
                "Some combinations of features have no neighbor within h, and count as the "
                "overall curve. Fit with a larger h=, or with sn.KNN().",
            )
        free = found.values[0, :, 0]
        if given is not None and (unreached := np.isnan(free)).any():
            self._notices.once(
                "nobody reaches",
                "Some combinations of features have no neighbor who reaches given=, and count as "
                "the overall curve. Fit with more neighbors, or with sn.Auto().",
            )
            for time in np.unique(given[unreached]):
                free[unreached & (given == time)] = self._read(
                    self._overall, np.array([time])
                ).item()
        return self.shown(free)

    def shown(self, free: Floats) -> Floats:
        return free if self._cause is None else 1 - free

    def at(self, given: float | None) -> Predict:
        return lambda values: self.of(
            values, None if given is None else np.full(len(values), given)
        )

    def _read(self, forecast: Forecast, given: Floats | None) -> Floats:
        times = self._predictor.as_trained(self._asked.from_zero(given))
        return chance_free(forecast, times, given, self._cause)

    @lazy
    def _overall(self) -> Forecast:
        sample = self._predictor.sample.require_rows()
        rows = np.arange(len(sample), dtype=np.int32)
        forecast = NeighborForecast(
            sample, Neighborhoods(np.array([0, len(rows)]), rows, sample.weight)
        )
        forecast.tail = self._predictor.estimator.tail
        return forecast

    def label(self, given: Given) -> str:
        time, names = self._asked.values.item(), self._predictor.columns.causes
        of = f" of {names[self._cause]}" if names and self._cause is not None else ""
        if self._asked.within:
            what = "Survival over" if self._cause is None else f"Incidence{of} within"
            return f"{what} the next {time:g}"
        what = "Survival at" if self._cause is None else f"Incidence{of} by"
        return f"{what} time {time:g}{'' if given is None else f', given {given}'}"


def _among_survivors(
    predictor: Predictor, values: Floats, weight: Floats, reached: float | None
) -> Floats:
    """Training rows' shares among those who reach a time, by their predicted chances of that."""
    if reached is None:
        return weight
    like = predictor.sample.representatives.queries()
    chances = _Quantity(predictor, like, Asked(np.array([[reached]])), None).of(values, None)
    shares = weight * np.nan_to_num(chances)
    return shares / shares.sum() if shares.any() else weight


def explain(
    predictor: Predictor, data: Table, asked: Asked, given: Given, cause: Cause | None
) -> pl.DataFrame:
    frame, plan, notices = predictor.training.frame_of(data, given), predictor.plan, Notices()
    (request, labels), names = by_row(predictor, frame, given), predictor.columns.explained()
    if labels.name in ("feature", "value", "contribution", "baseline"):
        raise InputError(
            f"The id {labels.name!r} is also an output column. Drop it from the table."
        )
    quantity = _Quantity(predictor, request.queries, asked, cause)
    times = asked.checked(predictor, request, notices)
    own = quantity.shown(
        chances_free(predictor, request, times, predictor.cause_or_any(cause), notices)
    )[:, 0]
    background = Background.of(predictor.sample.representatives, plan.seed)

    @lru_cache(1024)
    def shapley_at(reached: float | None) -> Shapley:
        shares = _among_survivors(predictor, background.values, background.shares, reached)
        return Shapley(quantity.at(reached), background._replace(shares=shares))

    parts, baselines = np.full((len(frame), len(names)), np.nan), np.empty(len(frame))
    for row in tracked(range(len(frame)), len(frame), "Explaining", plan.workers.progress):
        shapley = shapley_at(None if request.given is None else request.given[row])
        baselines[row] = shapley.baseline
        if not np.isnan(own[row]):
            parts[row] = shapley.contributions(request.queries.values[row], own[row])
    values = pl.concat(
        [unnamed(each).cast(pl.String) for each in feature_columns(frame, predictor.columns)]
    )
    rows, feature = np.divmod(np.arange(parts.size), len(names))
    table = pl.DataFrame(
        [
            gather(labels, rows),
            pl.Series("feature", names).gather(feature),
            values.gather(feature * len(frame) + rows).alias("value"),
            nullable("contribution", parts),
            nullable("baseline", baselines[rows]),
        ]
    )
    return noted(table, quantity=quantity.label(given))


def effects(
    predictor: Predictor,
    data: Table | None,
    feature: str,
    asked: Asked,
    given: Given,
    cause: Cause | None,
) -> pl.DataFrame:
    names, training = predictor.columns.explained(), predictor.training
    if not isinstance(feature, str) or feature not in names:
        raise InputError(
            f"{feature!r} is no feature of the model. Choose among {listing(names, 20)}."
        )
    frame = training.frame_of(
        predictor.for_own_rows().training.frame if data is None else data, given
    )
    request, weight = by_row(predictor, frame, given).request, training.weights_in(frame)
    if not (counts := ~request.incomplete & (weight > 0)).any():
        raise InputError("There is no complete row to average over. Pass other rows.")
    request, weight = request.take(counts), weight[counts]
    asked.checked(predictor, request, Notices())
    positions = np.flatnonzero(source_columns(request.queries.features) == names.index(feature))
    grid, shown = _settings(predictor, request.queries.values, positions)
    quantity = _Quantity(predictor, request.queries, asked, cause)
    rows = averaged_rows(len(weight), predictor.plan.seed)
    averaged, weight = request.take(rows), weight[rows]
    if data is None and averaged.given is not None and not isinstance(given, str):
        weight = _among_survivors(predictor, averaged.queries.values, weight, averaged.given[0])
    predict = partial(quantity.of, given=averaged.given)
    means = partial_dependence(predict, averaged.queries.values, weight, positions, grid)
    table = pl.DataFrame([shown, nullable("survival" if cause is None else "incidence", means)])
    own = predict(averaged.queries.values)
    return noted(
        table,
        feature=feature,
        quantity=quantity.label(given),
        largest_risk=float(np.nanmax(1 - own if cause is None else own, initial=0)),
        weights=_level_weights(predictor, positions[0]),
    )


def _level_weights(predictor: Predictor, position: int) -> dict[str | None, float]:
    rows = predictor.training.sample.representatives
    _, levels, blank, *_ = rows.features[position]
    if not levels:
        return {}
    known = ~np.isnan(codes := rows.values[:, position])
    sums = np.bincount(codes[known].astype(np.int64), rows.weight[known])
    return {None if code == blank else levels[code]: each for code, each in enumerate(sums)}


def _settings(predictor: Predictor, values: Floats, positions: Offsets) -> tuple[Floats, pl.Series]:
    """The values to try for a feature and its flag, and as they are shown. A blank is null."""
    sample, position = predictor.training.sample, positions[0]
    _, levels, blank, *_ = sample.features[position]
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
