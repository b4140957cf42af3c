"""A Cox model's coefficients, tests and residuals, as tables."""

from collections.abc import Iterator
from typing import cast

import numpy as np
import polars as pl

from survneighbors.curves.cox_hazards import CoxHazards
from survneighbors.curves.uncertainty import normal_margin, two_sided_p_values
from survneighbors.errors import InputError, one_of, warn
from survneighbors.fitting.predictor import Predictor
from survneighbors.methods.base import require
from survneighbors.predict.requests import row_labels
from survneighbors.regression import diagnostics
from survneighbors.regression.chi_square import ChiSquare
from survneighbors.regression.cox_problem import CoxProblem
from survneighbors.regression.linear import LinearCox
from survneighbors.runtime.blas import one_blas_thread
from survneighbors.table.frames import gather, noted, nullable
from survneighbors.table.times import time_values

RESIDUALS = ("martingale", "deviance", "schoenfeld")
_TESTS = {"test": pl.String, "feature": pl.String, "statistic": pl.Float64, "df": pl.Int64}


def _cox(predictor: Predictor, question: str) -> CoxHazards:
    require(predictor.method, question)
    if question != "coefficients":
        predictor.whole(f"A table of {question}")
    return cast(CoxHazards, predictor.estimator)


def _fits(cox: CoxHazards) -> list[LinearCox]:
    """For each cause."""
    problem = CoxProblem(cox.sample, cox.terms, cox.penalty)
    return [
        LinearCox(likelihood, problem.x, beta)
        for likelihood, beta in zip(problem.by_cause, cox.along_axes(cox.beta), strict=True)
    ]


def _refuse_penalty(cox: CoxHazards, what: str) -> None:
    if cox.penalty:
        raise InputError(
            f"A penalty shrinks the coefficients, so their {what} do not hold. Fit with penalty=0."
        )


def coefficients(predictor: Predictor, level: float) -> pl.DataFrame:
    cox = _cox(predictor, "coefficients")
    (beta, error), names = (each.ravel() for each in cox.coefficients()), cox.terms.names()
    error[error == 0] = np.nan
    margin = normal_margin(level) * error
    with np.errstate(over="ignore"):
        ratios = np.exp([beta, beta - margin, beta + margin])
    fields = ("coefficient", "std_error", "p_value", "hazard_ratio", "conf_low", "conf_high")
    columns = map(nullable, fields, (beta, error, two_sided_p_values(beta, error), *ratios))
    table = pl.DataFrame([pl.Series("term", names * len(cox.beta), pl.String), *columns])
    table = predictor.with_causes(table, np.repeat(np.arange(len(cox.beta)), len(names)))
    return noted(table, level=level, **_what_terms_mean(cox))


def _what_terms_mean(cox: CoxHazards) -> dict[str, dict[str, str]]:
    """For plots, by term: the reference of a category that begins there, the spline that it is
    part of, and where it holds if its feature interacts."""
    terms, names, references = cox.terms, cox.terms.names(), {}
    at_zero = {at: f"{feature.name}=0" for at, feature in enumerate(terms.features)}
    for position, term in zip(*np.unique(terms.positions, return_index=True), strict=True):
        if (feature := terms.features[position]).levels:
            first = feature.levels[int(cox.sample.seen_levels[position].argmax())]
            references[names[term]] = at_zero[position] = f"{feature.name}={first}"
    partners: dict[str, dict[str, None]] = {}
    for pair in terms.products:
        for one, other in (pair, pair[::-1]):
            partners.setdefault(names[one], {})[at_zero[terms.positions[other]]] = None
    conditions = {name: ", ".join(others) for name, others in partners.items()}
    flags = {
        at for at, each in enumerate(terms.positions) if terms.features[each].flag_of is not None
    }
    splines = {
        name: terms.source_name(source)
        for term, (name, source) in enumerate(zip(names, terms.sources, strict=True))
        if terms.knots.keys() & source and term not in flags
    }
    return {"references": references, "splines": splines, "conditions": conditions}


def tests(predictor: Predictor) -> pl.DataFrame:
    _refuse_penalty(cox := _cox(predictor, "tests"), "tests")
    if not cox.sample.counted:
        weighted = (cox.sample.weight != 1).any()
        warn(
            "Only the Wald tests allow for clusters and sampling weights. The likelihood-ratio "
            "tests are null, and "
            + (
                "so are those of proportional hazards. Plot the Schoenfeld residuals instead."
                if weighted
                else "those of proportional hazards are R's, which take the rows as independent."
            )
        )
    for message in cox.warnings:
        warn(message)
    with one_blas_thread():
        fits = _fits(cox)
        return predictor.by_cause(None, lambda cause: _test_table(cox, fits[cause], cause))


def _test_table(cox: CoxHazards, fit: LinearCox, cause: int) -> pl.DataFrame:
    lines = [(test, name, *found, found.p_value) for test, name, found in _tests(cox, fit, cause)]
    return pl.DataFrame(lines, _TESTS | {"p_value": pl.Float64}, orient="row").fill_nan(None)


def _tests(
    cox: CoxHazards, fit: LinearCox, cause: int
) -> Iterator[tuple[str, str | None, ChiSquare]]:
    sample, sources = cox.sample, cox.terms.sources
    # The empty source is part of every other, and so stands for the whole model.
    asked = [
        (),
        *sorted(dict.fromkeys(sources), key=lambda each: each if len(each) < 2 else (np.inf,)),
    ]
    names = [cox.terms.source_name(source) or None for source in asked]
    # A feature's effect includes its interactions, or the test would depend on the coding.
    effects = [np.array([{*source} <= {*each} for each in sources], bool) for source in asked]
    own = [np.array([source in ((), each) for each in sources], bool) for source in asked]
    for name, terms in zip(names, effects, strict=True):
        untested = ChiSquare(np.nan, int(terms.sum()))
        found = diagnostics.likelihood_ratio(fit, terms) if sample.counted else untested
        yield "likelihood_ratio", name, found
    for name, terms in zip(names, effects, strict=True):
        yield "wald", name, diagnostics.wald(fit.beta, cox.errors[cause].covariance, terms)
    weighted = not sample.counted and (sample.weight != 1).any()
    for name, found in zip(names, diagnostics.proportional_hazards(fit, sample, own), strict=True):
        yield "proportional_hazards", name, found._replace(statistic=np.nan) if weighted else found


def residuals(predictor: Predictor, kind: str) -> pl.DataFrame:
    cox, labels = _cox(predictor, "residuals"), row_labels(predictor, predictor.training.frame)
    if labels.name in ("term", "residual", "coefficient"):
        raise InputError(f"The id {labels.name!r} is also an output column. Rename it, and refit.")
    if one_of("kind", kind, RESIDUALS) == "schoenfeld":
        _refuse_penalty(cox, "Schoenfeld residuals")
    times = time_values(predictor.training.frame.get_column(predictor.columns.time))

    def of_rows(cause: int) -> pl.DataFrame:
        of = {"martingale": diagnostics.martingale_residuals}.get(
            kind, diagnostics.deviance_residuals
        )
        values = np.full(len(labels), np.nan)
        values[cox.sample.position] = of(fits[cause])
        return pl.DataFrame([labels, pl.Series("time", times), nullable("residual", values)])

    def of_events(cause: int) -> pl.DataFrame:
        events, values = diagnostics.scaled_schoenfeld_residuals(fits[cause])
        order = np.argsort(cox.sample.time[events], kind="stable")
        rows, names = np.tile(events[order], len(cox.terms)), cox.terms.names()
        return pl.DataFrame(
            [
                gather(labels, cox.sample.position[rows]),
                pl.Series("time", cox.sample.time[rows]),
                pl.Series("term", names, pl.String).gather(
                    np.arange(len(names)).repeat(len(order))
                ),
                nullable("residual", (values[order] / cox.terms.spread).T.copy()),
                pl.Series("weight", cox.sample.weight[rows]),
                pl.Series("coefficient", (fits[cause].beta / cox.terms.spread).repeat(len(order))),
            ]
        )

    with one_blas_thread():
        fits = _fits(cox)
        return predictor.by_cause(None, of_events if kind == "schoenfeld" else of_rows)
