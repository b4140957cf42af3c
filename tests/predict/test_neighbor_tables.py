import polars as pl
import pytest

import survneighbors as sn
from tests.support import START_STOP, close, fit, outcomes, random_table, refused


@pytest.mark.parametrize("method", [sn.KNN(12, "triangle"), sn.ForestKernel(10), sn.Auto()])
@pytest.mark.parametrize("counted", [False, True])
def test_top_keeps_the_heaviest_with_their_weights(method, counted):
    table = random_table(0).with_columns(w=1 + counted * pl.col("count"))
    model = fit(table, method, features=["x", "kind"], weights="w")
    for data in (None, table.head(5)):
        expected = model.neighbors(data).group_by("row", maintain_order=True).head(3)
        assert model.neighbors(data, top=3).equals(expected)


def test_with_rows_adds_each_neighbors_own_row():
    table = random_table(0, histories=True).with_columns(x=pl.when(pl.col("count") > 0).then("x"))
    model = fit(table, sn.KNN(5), features=["x", "kind"], missing="learn", **START_STOP)
    found = model.neighbors(table.head(4), with_rows=True)
    shown = ["start", "time", "event", "x", "kind"]
    assert found.columns == [*model.neighbors(table.head(4)).columns, *shown]
    assert found[shown].equals(table[found["neighbor_row"]][shown])


def test_a_name_that_is_taken_gets_a_prefix():
    table = outcomes("1 2 3", weight=[60, 70, 90], neighbor_weight=[1, 2, 3], row=[7, 8, 9])
    found = fit(table, sn.KNN(1)).neighbors(table.head(1), with_rows=True)
    close(
        found["weight", "neighbor_neighbor_weight", "neighbor_weight", "neighbor_row"],
        [[1, 60, 1, 7]],
    )


@pytest.mark.parametrize("options", [{"top": 0}, {"top": 2.5}, {"with_rows": "yes"}])
def test_bad_options_are_refused(options):
    with refused(f"{next(iter(options))} must be"):
        fit(outcomes("1 2 3"), sn.KNN(1)).neighbors(**options)
