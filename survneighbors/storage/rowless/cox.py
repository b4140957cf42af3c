"""A Cox model without rows: its terms, coefficients and their covariance."""

from dataclasses import replace

import numpy as np

from survneighbors.curves.cox_hazards import CoxHazards
from survneighbors.errors import InputError
from survneighbors.regression.terms import Terms
from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.products import row_products
from survneighbors.runtime.state import State, part_of, prefixed, stored
from survneighbors.storage.rowless.hazards import StoredHazards, baseline_state
from survneighbors.storage.rowless.outline import StoredOutline
from survneighbors.storage.rowless.source import Source
from survneighbors.table.sample import Queries


def cox_state(source: Source, cox: CoxHazards) -> State:
    terms = cox.terms
    _refuse_rare_combinations(source, terms)
    knots = {at: np.array(list(map(source.scale(at).near, own))) for at, own in terms.knots.items()}
    state = replace(terms, knots=knots).state()
    state |= {"beta": cox.beta, "std_error": cox.coefficients()[1]}
    # With few subjects for each term, the covariance would hold much of the rows.
    if len(terms) * source.fewest <= source.heads.shares.sum():
        state["covariance"] = np.array([each.covariance for each in cox.errors])
    return state | prefixed("baseline", baseline_state(source, cox, _columns(state)))


def _columns(state: State) -> int:
    return 2 + state["beta"].shape[1] if "covariance" in state else 1


def _refuse_rare_combinations(source: Source, terms: Terms) -> None:
    for pair in dict.fromkeys(terms.sources[len(terms.mains) :]):
        values, heads = source.sample.values[:, pair], source.heads
        codes = [np.unique(each, return_inverse=True)[1] for each in values.T]
        discrete = (
            terms.features[at].levels or own.max() < 2 for at, own in zip(pair, codes, strict=True)
        )
        if (
            all(discrete)
            and heads.by_value(codes[0] * len(values) + codes[1] * 1.0)[1].min() < heads.enough
        ):
            raise InputError(
                f"Fewer than {source.fewest} subjects have some combination in the interaction "
                f"{terms.source_name(pair)!r}, whose coefficient would tell of them. Merge levels, "
                "or leave the interaction out."
            )


class StoredCox(StoredHazards):
    def __init__(self, outline: StoredOutline, state: State) -> None:
        super().__init__(outline, part_of("baseline", state), _columns(state))
        self.terms = Terms.restore(outline.features, state)
        shape = outline.causes, len(self.terms)
        self.beta = stored(state, "beta", np.float64, shape)
        self._std_error = stored(state, "std_error", np.float64, shape, finite=False)
        if "covariance" in state:
            self._covariance = stored(
                state, "covariance", np.float64, (*shape, shape[1]), finite=False
            )
        else:
            self.interval_refusal = (
                "With so many terms for its subjects, an interval of a Cox model"
            )

    def log_risk(self, queries: Queries) -> Floats:
        return row_products(self.terms.matrix(queries.values), self.beta.T).T.copy()

    def terms_of(self, queries: Queries, cause: int) -> Floats:
        return self.terms.matrix(queries.values)

    def variance_of(self, slopes: Floats, means: Floats, cause: int) -> Floats:
        return (row_products(slopes - means, self._covariance[cause]) * (slopes - means)).sum(
            axis=1
        )

    def coefficients(self) -> tuple[Floats, Floats]:
        return self.beta / self.terms.spread, self._std_error.copy()
