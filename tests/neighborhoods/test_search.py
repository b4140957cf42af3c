import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import survneighbors as sn
from tests import plain
from tests.support import SEEDS, close, fit, outcomes, random_table, refused, warned

METRICS = ["euclidean", "manhattan", "chebyshev", "cosine"]
KERNELS = ["box", "triangle", "epanechnikov", sn.Gaussian(0.7)]


def table_of(x):
    return pl.DataFrame(x, orient="row").with_columns(
        time=pl.int_range(pl.len()) % 7 + 1, event=True
    )


def weight_matrix(model, queries):
    found, weights = model.neighbors(queries), np.zeros((len(queries), len(model.training)))
    weights[found["row"], found["neighbor"]] = found["weight"]
    return weights


@given(
    SEEDS,
    st.sampled_from([2, 3, 7, 40]),
    st.sampled_from(METRICS),
    st.sampled_from(KERNELS),
    st.booleans(),
)
def test_weights_equal_the_definition(seed, dimensions, metric, kernel, scale):
    generator = np.random.default_rng(seed)
    rows, spreads = generator.integers(30, 1500), generator.uniform(0.2, 5, dimensions)
    x, queries = (generator.normal(1, spreads, (n, dimensions)) for n in (rows, 6))
    center, spread = (x.mean(axis=0), x.std(axis=0)) if scale else (0, 1)
    distance = plain.distances((queries - center) / spread, (x - center) / spread, metric)
    k, h = int(generator.integers(2, 30)), 1.01 * distance.min(axis=1).max() + distance.std() / 3
    reach = {
        sn.KNN(k, kernel, metric, scale): np.sort(distance)[:, [k - 1]],
        sn.Kernel(h, kernel, metric, scale): h,
    }
    for method, bandwidth in reach.items():
        expected, model = plain.kernel(kernel, distance / bandwidth), fit(table_of(x), method)
        close(
            weight_matrix(model, table_of(queries)),
            expected / expected.sum(axis=1, keepdims=True),
            1e-8,
        )
        found = model.neighbors(table_of(queries))
        close(found["distance"], distance[found["row"], found["neighbor"]])


@pytest.mark.parametrize("dimensions", [2, 20])
@pytest.mark.parametrize("size", [1e-30, 1, 1e30])
def test_float32_screening_loses_nothing(dimensions, size):
    generator = np.random.default_rng(0)
    x = size * np.vstack(
        [1 + generator.normal(0, 1e-8, (900, dimensions)), -np.ones((900, dimensions))]
    )
    queries = np.vstack([x[:5], x[5:6] * 30])
    found = fit(table_of(x), sn.KNN(9, scale=False)).neighbors(table_of(queries))
    np.testing.assert_allclose(
        found["distance"], np.sort(plain.distances(queries, x, "euclidean"))[:, :9].ravel(), 1e-12
    )


def test_ties_are_broken_at_random_from_the_seed():
    table = table_of(np.zeros((50, 1)))
    picks = [
        fit(table, sn.KNN(10, "triangle"), seed=s).neighbors(table.head(1)) for s in range(100)
    ]
    assert picks[0].equals(fit(table, sn.KNN(10, "triangle"), seed=0).neighbors(table.head(1)))
    counts = pl.concat(picks)["neighbor"].value_counts()["count"]
    assert len(counts) == 50
    assert counts.max() < 40
    close(picks[0]["weight"], [0.1] * 10)


def test_a_tie_with_the_kth_gets_no_weight_from_round_off():
    model = fit(table_of(np.array([[2.6], [2.5], [2.7], [9]])), sn.KNN(3, "triangle"))
    assert model.neighbors(table_of(np.array([[2.6]])))["neighbor"].to_list() == [0]


def test_equal_weights_where_the_kernel_leaves_none():
    model = fit(table_of(np.array([[-1.0], [1], [9]])), sn.KNN(2, "triangle"))
    close(weight_matrix(model, table_of(np.zeros((1, 1)))), [[0.5, 0.5, 0]])


@pytest.mark.parametrize("method", [sn.KNN(7, "triangle"), sn.Kernel(1.0), sn.ForestKernel(20)])
def test_a_large_offset_changes_nothing(method):
    table = random_table(0, 200).select("time", "event", "count", x=(pl.col("x") * 9).round())
    shifted = table.with_columns(pl.col("x") + 1.7e9)
    assert fit(table, method).neighbors(table).equals(fit(shifted, method).neighbors(shifted))


@pytest.mark.parametrize("metric", METRICS)
def test_two_labels_measure_like_a_flag(metric):
    table = random_table(1).select("time", "event", "x", flag=pl.col("count") > 0)
    labels = table.with_columns(pl.col("flag").replace_strict({True: "a", False: "b"}))
    close(*(fit(rows, sn.KNN(9, "triangle", metric)).curves(rows) for rows in (table, labels)))


@pytest.mark.parametrize("metric", METRICS[:3])
def test_any_two_labels_are_equally_far_apart(metric):
    table = outcomes("1 2 3 4", x=["a", "a", "b", "c"])
    gap = 1 / np.sqrt((1 - 6 / 16) / 2)
    close(
        fit(table, sn.KNN(4, metric=metric)).neighbors(table.head(1))["distance"], [0, 0, gap, gap]
    )


def test_empty_neighborhoods():
    table, far = outcomes("1 2 3 4", x=[0.0, 1, 2, 3]), pl.DataFrame({"x": [0.0, 50, 60]})
    with warned("2 rows had no neighbor") as caught:
        curves = fit(table, sn.Radius(0.1)).curves(far, [2], 0.95)
    assert len(caught) == 1
    close(
        curves["survival", "n_effective", "std_error"], [[0, 1, 0], [0.5, 0, 0.25], [0.5, 0, 0.25]]
    )
    for empty, expected in (("one", 1), ("null", None)):
        model = fit(table, sn.Radius(0.1, empty=empty))
        assert far.select(model.survival(2))["survival"].to_list() == [0, expected, expected]
        assert model.curves(far, [2])["n_effective"].to_list() == [1, 0, 0]
        assert model.neighbors(far)["row"].to_list() == [0]


@pytest.mark.parametrize("kind", [sn.KNN, sn.Kernel])
def test_a_distance_function_equals_the_built_in_metric(kind):
    table = random_table(2).select("time", "event", "x", y=pl.col("x").reverse() * 5)
    ours, given = (
        fit(table, kind([4, 9], "triangle", metric))
        for metric in (
            "manhattan",
            lambda a, b: plain.distances(a.to_numpy(), b.to_numpy(), "manhattan"),
        )
    )
    close(ours.curves(), given.curves())
    close(*(table.select(model.risk()) for model in (ours, given)))


def test_a_distance_function_sees_labels_even_new_ones():
    def by_length(a, b):
        return np.abs(
            a["x"].str.len_chars().to_numpy().astype(int)[:, None]
            - b["x"].str.len_chars().to_numpy()
        )

    model = fit(outcomes("1 2 3", x=["a", "bbb", "cccccc"]), sn.KNN(1, metric=by_length))
    assert model.neighbors(pl.DataFrame({"x": ["zzzzz"]}))["neighbor"].to_list() == [2]


@pytest.mark.parametrize(
    ("result", "message"), [(np.zeros(3), "shape"), (-np.ones((3, 3)), "negative")]
)
def test_a_faulty_distance_function_is_refused(result, message):
    with refused(message):
        fit(outcomes("1 2 3"), sn.KNN(1, metric=lambda a, b: result)).curves()
