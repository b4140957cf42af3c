"""Tests and residuals of a Cox model without a penalty, for one cause."""

from collections.abc import Iterator

import numpy as np

from survneighbors.regression.chi_square import ChiSquare
from survneighbors.regression.linear import LinearCox
from survneighbors.regression.newton import inverse_information
from survneighbors.regression.partial_likelihood import relative_risk
from survneighbors.runtime.arrays import Flags, Floats, Offsets, ratio, sums_by
from survneighbors.table.sample import Sample


def likelihood_ratio(fit: LinearCox, dropped: Flags) -> ChiSquare:
    """Against the best fit without those terms."""
    without = LinearCox.fitted(fit.likelihood, fit.x[:, ~dropped])
    df = _rank(fit, fit.information) - _rank(fit, without.information)
    return ChiSquare(max(2 * (fit.value - without.value), 0.0) if df else np.nan, df)


def _rank(fit: LinearCox, information: Floats) -> int:
    return int((np.linalg.eigvalsh(information) > 1e-13 * fit.likelihood.event_weight.sum()).sum())


def wald(beta: Floats, covariance: Floats, tested: Flags) -> ChiSquare:
    """Null where the covariance cannot span the terms, as with fewer clusters than terms."""
    found = ChiSquare.of(beta[tested], covariance[np.ix_(tested, tested)])
    return found if found.df == tested.sum() else ChiSquare(np.nan, int(tested.sum()))


def proportional_hazards(fit: LinearCox, rows: Sample, tested: list[Flags]) -> Iterator[ChiSquare]:
    """Grambsch and Therneau's score test of θ = 0, where the coefficients are β + θ g(t).

    g is 1 less the Kaplan-Meier curve just before t. As in R, that ignores weights and strata.
    """
    likelihood, size = fit.likelihood, len(rows.grid)
    entering = 0 if rows.start is None else np.bincount(rows.start, minlength=size)
    at_risk = np.cumsum((np.bincount(rows.stop, minlength=size) - entering)[::-1])[::-1]
    hazard = ratio(sums_by(rows.stop, likelihood.event.astype(np.float64), size), at_risk, 0.0)
    g = 1 - np.append(1, np.cumprod(1 - hazard))[likelihood.time]
    g -= g.sum() / max(len(g), 1)
    mixed = fit.weighted_information(g)
    variance = fit.weighted_information(g**2) - mixed @ inverse_information(fit) @ mixed
    expected = fit.mass * likelihood.exposure(fit.found.rises * g)
    score = (likelihood.event_weight * likelihood.at_own_event(g) - expected) @ fit.x
    negligible = 1e-12 * likelihood.event_weight.sum()
    return (ChiSquare.of(score[each], variance[np.ix_(each, each)], negligible) for each in tested)


def martingale_residuals(fit: LinearCox) -> Floats:
    """Each row's event less its expected events, for one subject of a count."""
    risk = relative_risk(fit.x @ fit.beta)
    return fit.likelihood.event - risk * fit.likelihood.exposure(fit.found.rises)


def deviance_residuals(fit: LinearCox) -> Floats:
    martingale, event = martingale_residuals(fit), fit.likelihood.event
    deviance = -2 * (martingale + np.log(np.where(event, 1 - martingale, 1.0)))
    return np.sign(martingale) * np.sqrt(deviance.clip(0))


def scaled_schoenfeld_residuals(fit: LinearCox) -> tuple[Offsets, Floats]:
    """The rows with an event, and for each a noisy estimate of β at its time."""
    likelihood, rows = fit.likelihood, np.flatnonzero(fit.likelihood.event)
    means = np.reshape([likelihood.at_own_event(each) for each in fit.means], fit.x.T.shape).T
    scale = likelihood.event_weight.sum() * inverse_information(fit)
    return rows, fit.beta + (fit.x[rows] - means[rows]) @ scale
