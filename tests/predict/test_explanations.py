from itertools import permutations

import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.support import close, competing_table, fit, random_table, refused, warned

FEATURES = ["x", "count", "kind"]


def shapley_by_definition(model, row, t):
    """The mean gain over every order of the features, with all training rows as background."""
    names, rows = list(model.columns.features), model.training
    parts, orders = np.zeros(len(names)), list(permutations(range(len(names))))
    worth = {}

    def of(chosen):
        if (key := frozenset(chosen)) not in worth:
            mixed = rows.with_columns(**{names[at]: pl.lit(row[names[at]][0]) for at in chosen})
            worth[key] = mixed.select(model.survival(t)).to_series().mean()
        return worth[key]

    for order in orders:
        for at, feature in enumerate(order):
            parts[feature] += (of(order[: at + 1]) - of(order[:at])) / len(orders)
    return parts


@pytest.mark.usefixtures("few_trees")
@pytest.mark.filterwarnings("ignore:Some combinations")
def test_every_method_has_exact_values_on_few_features(method):
    table = random_table(0, 60)
    model, row = fit(table, method, features=FEATURES), random_table(1, 1)
    found = model.explain(row, 6)
    assert found.columns == ["row", "feature", "value", "contribution", "baseline"]
    close(found["contribution"], shapley_by_definition(model, row, 6))


def test_sampled_values_sum_exactly_are_seeded_and_come_close(gbsg2):
    names, rows = ["age", "tsize", "pnodes", "progrec", "horTh", "tgrade"], gbsg2[1].head(2)
    model = fit(gbsg2[0], sn.Forest(30), features=names)
    found = model.explain(rows, 1000)
    sums = found.group_by("row", maintain_order=True).agg(
        total=pl.col("contribution").sum() + pl.col("baseline").first()
    )
    close(sums["total"], rows.select(model.survival(1000)).to_series())
    assert model.explain(rows[1], 1000)["contribution"].equals(found["contribution"][6:])
    close(found["contribution"][:6], shapley_by_definition(model, rows, 1000), 0.01)


@pytest.mark.parametrize("roles", [{"weights": "w"}, {"entry": "start", "id": "id"}])
def test_a_cause_is_explained(roles):
    table = competing_table(0, histories="entry" in roles, weights=True)
    model = fit(table, sn.KNN(20), features=FEATURES, causes=["death", "relapse"], **roles)
    row = table.head(1).select(FEATURES)
    found = model.explain(row, 8, cause="death")
    total = found["contribution"].sum() + found["baseline"][0]
    close(total, row.select(model.incidence(8, cause="death")).item())


@pytest.mark.parametrize("feature", ["x", "kind"])
def test_effects_are_mean_predictions(feature):
    table = random_table(0, 60, weights=True)
    model = fit(table, sn.KNN(20, "triangle"), features=FEATURES, weights="w")
    for value, survival in model.effects(table, feature, 6).rows():
        changed = table.with_columns(**{feature: pl.lit(value)})
        each = changed.select(model.survival(6)).to_series()
        close(survival, np.average(each, weights=table["w"]))
    with refused("is no feature"):
        model.effects(table, "w", 6)


def test_combinations_without_neighbors_and_a_clashing_id_are_told():
    table = random_table(0).rename({"id": "value"})
    model = fit(table, sn.Radius(0.1), features=FEATURES, id="value")
    with warned("Some combinations of features have no neighbor"):
        model.effects(table, "x", 6)
    with refused("also an output column"):
        model.explain(table, 6)
