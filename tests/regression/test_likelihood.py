import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import survneighbors as sn
from survneighbors.regression.linear import LinearCox
from survneighbors.regression.newton import Expansion, QuasiNewton, maximize
from survneighbors.regression.partial_likelihood import PartialLikelihood
from survneighbors.regression.timeline import Timeline
from tests import plain
from tests.support import KINDS, SEEDS, close, fit, options_for, random_table


def likelihood_and_definition(seed, kind, strata):
    table, generator = random_table(seed, 25, **kind), np.random.default_rng(seed)
    sample = fit(table, sn.KNN(1), **options_for(**kind))._predictor.sample
    rows = *plain.arrays(table, histories=kind["histories"]), sample.weight
    stratum = generator.integers(strata, size=len(table), dtype=np.int32)

    def definition(log_risk):
        return sum(
            plain.efron(*(each[stratum == one] for each in (*rows, log_risk)))
            for one in range(strata)
        )

    timeline = Timeline.of(sample, stratum if strata > 1 else None)
    return PartialLikelihood(sample, sample.event, sample.weight, timeline=timeline), definition


@settings(max_examples=25)
@given(SEEDS, KINDS, st.sampled_from([1, 2, 12]))
def test_the_value_and_its_gradient_equal_the_definition(seed, kind, strata):
    likelihood, definition = likelihood_and_definition(seed, kind, strata)
    log_risk = np.random.default_rng(seed).normal(size=len(likelihood.event))
    found = likelihood.at(np.exp(log_risk))
    close(likelihood.value(log_risk, found), definition(log_risk))
    slopes = [definition(log_risk + 1e-30j * step).imag / 1e-30 for step in np.eye(len(log_risk))]
    close(likelihood.gradient(found), slopes)


@settings(max_examples=15)
@given(SEEDS, KINDS, st.sampled_from([1, 3]))
def test_the_information_is_the_slope_of_the_gradient(seed, kind, strata):
    likelihood, generator = (
        likelihood_and_definition(seed, kind, strata)[0],
        np.random.default_rng(seed),
    )
    x, beta = generator.normal(size=(len(likelihood.event), 3)), generator.normal(size=3) / 2
    slopes = [
        (
            LinearCox(likelihood, x, beta - step).gradient
            - LinearCox(likelihood, x, beta + step).gradient
        )
        / 2e-5
        for step in 1e-5 * np.eye(3)
    ]
    here = LinearCox(likelihood, x, beta)
    close(here.information, slopes, 1e-7)
    close(here.scores().sum(axis=0), here.gradient)


def test_a_step_that_overshoots_is_halved():
    """From 3, Newton's plain steps on −log cosh x run away."""

    def expand(x):
        return Expansion(-np.log(np.cosh(x)).sum(), -np.tanh(x), np.diag(np.cosh(x) ** -2.0))

    start = np.array([3.0, -1.5])
    close(maximize(expand, start, 1e-12), [0, 0])
    close(maximize(expand, start, 1e-14, QuasiNewton(np.ones(2)).step_from), [0, 0], 1e-7)
