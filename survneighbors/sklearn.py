"""Any method as a scikit-learn estimator, in the manner of scikit-survival's."""

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, counted, import_extra, listing, warn
from survneighbors.methods.auto import Auto
from survneighbors.methods.base import Method
from survneighbors.model.fit import fit
from survneighbors.model.model import Model
from survneighbors.runtime.arrays import Floats
from survneighbors.scores.expressions import concordance
from survneighbors.table.frames import as_frame, column
from survneighbors.table.outcomes import event_flags
from survneighbors.table.times import last_at_or_before, time_values

if not TYPE_CHECKING:
    import_extra("sklearn", "sklearn")
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from survneighbors.model.model import predictor_of

__all__ = ["StepFunction", "SurvivalEstimator"]

_TIME, _EVENT, _WEIGHT, _CLUSTER = "__time__", "__event__", "__weight__", "__cluster__"


@dataclass(frozen=True, eq=False)
class StepFunction:
    """A curve that is `a * y[i] + b` from `x[i]` on, with `start` for y before."""

    x: Floats
    y: Floats
    start: float
    a: float = 1.0
    b: float = 0.0

    @property
    def domain(self) -> tuple[float, float]:
        """The times that the training rows span, as in scikit-survival."""
        return 0.0, float(self.x[-1])

    def __call__(self, times: Any) -> Any:
        asked = np.asarray(times)
        asked = time_values(pl.Series(asked.ravel())).reshape(asked.shape)
        places = last_at_or_before(self.x, asked) + 1
        return self.a * np.append(self.start, self.y)[places] + self.b


class SurvivalEstimator(BaseEstimator):
    """Works with `clone`, `Pipeline`, `GridSearchCV` and scikit-survival's scorers.

    `X` is an array or a table; `y` is a structured array of the event, then the time. The
    method's parameters can be searched as `method__k` and so on. The other arguments are those
    of `fit`. A label that no training row had is imputed, with a warning. With `causes`, the
    event in `y` holds their values, and `predict` and `score` are for `cause`.

    Attributes:
        model_: The fitted `Model`.
        unique_times_: The distinct training times, at which curves are returned.
    """

    def __init__(
        self,
        method: Method | None = None,
        *,
        missing: str = "error",
        folds: int = 5,
        criterion: str = "ibs",
        censoring: str = "marginal",
        horizon: float | None = None,
        seed: int = 0,
        threads: int | None = None,
        causes: Any = None,
        cause: Any = None,
    ) -> None:
        self.method, self.causes, self.cause = method, causes, cause
        self.missing, self.folds, self.criterion = missing, folds, criterion
        self.censoring, self.horizon, self.seed, self.threads = censoring, horizon, seed, threads

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "error"
        tags.input_tags.string = tags.input_tags.sparse = tags.target_tags.required = True
        return tags

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The estimator's parameters; with `deep`, also its method's."""
        params = super().get_params(deep=False)
        if deep and isinstance(self.method, Method):
            params |= {
                f"method__{f.name}": getattr(self.method, f.name) for f in fields(self.method)
            }
        return params

    def set_params(self, **params: Any) -> "SurvivalEstimator":
        """Set parameters. Methods are immutable, so `method__…` replaces the method."""
        nested = {name: params.pop(name) for name in list(params) if name.startswith("method__")}
        super().set_params(**params)
        if unknown := nested.keys() - self.get_params().keys():
            raise InputError(f"{self.method!r} has no {listing(unknown)}. See get_params().")
        if nested and self.method is not None:
            changes = {name.removeprefix("method__"): value for name, value in nested.items()}
            self.method = replace(self.method, **changes)
        return self

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, cluster: Any = None
    ) -> "SurvivalEstimator":
        """Fit the method, choosing among its candidates as `fit` does.

        `cluster` has a label for each row, and names the rows that belong together.
        """
        features = _features(X, None)
        table = features.hstack(_outcomes(y, self.causes, len(features), sample_weight, cluster))
        options = self.get_params(deep=False)
        options["weights"] = None if sample_weight is None else _WEIGHT
        options["cluster"] = None if cluster is None else _CLUSTER
        method = options.pop("method") or Auto()
        self.model_ = fit(table, method, time=_TIME, event=_EVENT, **options)
        # Here a new label comes from a random split, which must not end a search.
        self._model = Model(predictor_of(self.model_).imputing_labels())
        self.unique_times_ = np.unique(time_values(table[_TIME]))
        self._numbered = not any(isinstance(name, str) for name in getattr(X, "columns", ()))
        self.n_features_in_, self._columns = features.width, tuple(features.columns)
        if hasattr(X, "columns"):
            self.feature_names_in_ = np.array(features.columns, object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def predict(self, X: Any) -> Floats:
        """The risk score: higher means an earlier event."""
        table = self._table(X)
        return np.array(table.select(self._model.risk(cause=self.cause)).to_series())

    def predict_survival_function(self, X: Any, return_array: bool = False) -> Any:
        """A `StepFunction` for each row; or with `return_array`, values at `unique_times_`."""
        return self._curves(X, "survival", 1.0, return_array)

    def predict_cumulative_hazard_function(self, X: Any, return_array: bool = False) -> Any:
        """As `predict_survival_function`, for the cumulative hazard."""
        return self._curves(X, "cumulative_hazard", 0.0, return_array)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Harrell's concordance; NaN where no pair is comparable."""
        risk = pl.Series("risk", self.predict(X))
        table = pl.DataFrame([risk, *_outcomes(y, self.causes, len(risk), sample_weight)])
        weights = None if sample_weight is None else _WEIGHT
        if unscored := int(risk.is_nan().sum()):
            warn(f"Left out of the score: {counted(unscored, 'row')} without a prediction.")
            table = table.filter(risk.is_not_nan())
        # Without a cause, the risk is that of any event.
        causes = self.model_.columns.causes
        event = (
            pl.lit(pl.Series(event_flags(table[_EVENT], causes, "causes")))
            if causes and self.cause is None
            else _EVENT
        )
        named = {} if self.cause is None else {"causes": causes, "cause": self.cause}
        share = concordance(_TIME, event, "risk", weights=weights, **named)
        return float(table.select(share).to_numpy()[0, 0])

    def _table(self, X: Any) -> pl.DataFrame:
        check_is_fitted(self)
        named, estimator = hasattr(self, "feature_names_in_"), type(self).__name__
        # In scikit-learn's own words, which its users filter by.
        if named and not hasattr(X, "columns") and not self._numbered:
            warn(
                f"X does not have valid feature names, but {estimator} was fitted with feature "
                "names. Its columns are taken in the order of the fit. Pass a table to match them."
            )
        elif not named and any(isinstance(name, str) for name in getattr(X, "columns", ())):
            warn(
                f"X has feature names, but {estimator} was fitted without feature names. Its "
                "columns are taken in the order of the fit. Fit on a table to match them."
            )
        return _features(X, self._columns, named=named)

    def _curves(self, X: Any, column: str, start: float, return_array: bool) -> Any:
        table = self._table(X)
        times = self.unique_times_
        values = np.array(self._model.curves(table, times)[column]).reshape(-1, len(times))
        return values if return_array else np.array([StepFunction(times, y, start) for y in values])


def _features(X: Any, names: tuple[str, ...] | None, *, named: bool = True) -> pl.DataFrame:
    """A table is matched by name, if the fit had names; anything else by position."""
    if hasattr(X, "columns"):
        frame = as_frame(X, names if names and named else ())
        if named:
            return (
                frame
                if names is None
                else pl.DataFrame([column(frame, n, "feature") for n in names])
            )
    else:
        array = X.toarray() if hasattr(X, "toarray") else np.asarray(X)
        if array.ndim != 2:
            raise InputError(f"X must have rows and columns, not the shape {array.shape}.")
        columns = map(_cells, array.T) if array.dtype == object else array.T
        frame = pl.DataFrame({f"x{at}": values for at, values in enumerate(columns)}, strict=False)
    if names is not None and len(names) != frame.width:
        raise InputError(f"X has {frame.width} columns. Pass the {len(names)} of the fit.")
    return pl.DataFrame(dict(zip(names or frame.columns, frame, strict=True)))


def _cells(column: np.ndarray) -> list[Any]:
    """NaN and pandas' NA become None, which is missing among labels too."""
    gaps = ("NAType", "NaTType")
    return [None if type(cell).__name__ in gaps or cell != cell else cell for cell in column]


def _outcomes(
    y: Any, causes: Any, rows: int, sample_weight: Any, cluster: Any = None
) -> list[pl.Series]:
    names = list(getattr(getattr(y, "dtype", None), "names", None) or ())
    if len(names) != 2 or (y.dtype[0] != np.bool_ and causes is None):
        raise InputError(
            "y must be a structured array of a Boolean event and a time: "
            "numpy.rec.fromarrays([event, time]), or sksurv.util.Surv.from_arrays(event, time)."
        )
    arrays = {_EVENT: y[names[0]], _TIME: y[names[1]], _WEIGHT: sample_weight, _CLUSTER: cluster}
    columns = [
        pl.Series(name, np.array(values)) for name, values in arrays.items() if values is not None
    ]
    if any(len(series) != rows for series in columns):
        raise InputError(
            f"y, sample_weight and cluster need a value for each of X's {rows:,} rows."
        )
    return columns
