import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from survneighbors.risks import learned_distance
from survneighbors.table import folds
from tests.support import close, fit, outcomes, refused, rewrite

LEARNED = sn.KNN(kernel="triangle", metric="learned")
FIXED = sn.KNN(60, "triangle", "learned")


def simulated(rows, features, seed, effects=(0.8, -0.4)):
    generator = np.random.default_rng(seed)
    x = generator.normal(size=(features, rows))
    rates = np.exp(np.dot(effects, x[:2]))
    time, end = generator.exponential(1 / rates), generator.exponential(3, rows)
    table = pl.DataFrame({f"x{at}": values for at, values in enumerate(x)})
    return table.with_columns(time=np.minimum(time, end), event=time <= end), rates


def weights_of(model):
    return dict(model.feature_weights().rows())


@pytest.fixture(scope="module")
def model():
    return fit(simulated(1500, 12, 0)[0], LEARNED)


def test_a_feature_counts_as_much_as_it_matters(model):
    weights = weights_of(model)
    assert list(weights)[:3] == [None, "x0", "x1"]
    assert 1.6 < weights["x0"] / weights["x1"] < 2.5
    assert max(weights[f"x{at}"] for at in range(2, 12)) < weights["x1"] / 3
    close(sum(weight**2 for weight in weights.values()), 12)


def test_useless_features_do_little_harm(model):
    rows, rates = simulated(500, 12, 1)
    plain = fit(model.training, sn.KNN(kernel="triangle"))
    ours, theirs = (
        np.std(rows.select(each.survival(0.7)).to_numpy()[:, 0] - np.exp(-0.7 * rates))
        for each in (model, plain)
    )
    assert ours < theirs / 2


def test_the_curve_is_the_kaplan_meier_curve_of_the_named_rows(model):
    subject = simulated(1, 12, 2)[0]
    rows = model.neighbors(subject, with_rows=True)
    curve = rows.select(sn.kaplan_meier("time", "event", "weight")).unnest("kaplan_meier")
    close(model.curves(subject, curve["time"])["survival"], curve["survival"])


def test_the_distance_is_the_one_that_the_weights_state(model):
    """With linear effects, what the features leave of it is the gap in the true log risk."""
    weights, names = weights_of(model), list(model.columns.features)
    (subjects, rates), training_rates = simulated(20, 12, 2), simulated(1500, 12, 0)[1]
    rows = model.neighbors(subjects, with_rows=True)
    gaps = (rows[names] - subjects[rows["row"]][names]).to_numpy()
    gaps *= [weights[name] / model.training[name].std(ddof=0) for name in names]
    rest = rows["distance"].to_numpy() ** 2 - (gaps**2).sum(axis=1)
    true = (
        np.log(training_rates[rows["neighbor"]] / rates[rows["row"]]) / np.log(training_rates).std()
    )
    assert rest.min() > -1e-9
    assert 0.75 < np.sqrt(rest.mean() / np.mean((weights[None] * true) ** 2)) < 1.25


def test_equal_rows_lie_at_distance_zero(model):
    nearest = model.neighbors(model.training.head(50), top=1)
    assert nearest["neighbor"].to_list() == list(range(50))
    assert not nearest["distance"].to_numpy().any()


@pytest.fixture(scope="module")
def lucky():
    """One real feature among a hundred, which a fit can use to learn its rows' luck by heart."""
    table, rates = simulated(400, 100, 0, (1.0, 0))
    luck = np.random.default_rng(1).exponential(size=400)
    return table.with_columns(time=luck / rates, event=True), luck


def assert_ignores_luck(values, table, luck):
    unexplained = values - np.polyval(np.polyfit(table["x0"], values, 3), table["x0"])
    # Three standard errors of a correlation.
    assert np.corrcoef(unexplained, luck)[0, 1] < 0.15


def test_an_outcome_does_not_move_its_own_row(lucky):
    """Rows that had their event early by chance lie no nearer to a subject of the highest risk."""
    model = fit(lucky[0], sn.KNN(400, metric="learned"))
    subject = lucky[0].select(pl.all() * 0).head(1).with_columns(x0=9.0)
    assert_ignores_luck(model.neighbors(subject).sort("neighbor")["distance"].to_numpy(), *lucky)


def test_a_training_row_does_not_choose_its_neighbors_by_its_outcome(lucky):
    found = fit(lucky[0], FIXED).neighbors(with_rows=True)
    theirs = found.group_by("row", maintain_order=True).agg(-pl.col("x0").dot("weight"))
    assert_ignores_luck(theirs["x0"].to_numpy(), *lucky)


def test_each_fold_of_a_selection_learns_its_own_distance(monkeypatch):
    sizes, true = [], learned_distance.stack_risks

    def counting(folds, *rest):
        sizes.append(len(folds.sample))
        return true(folds, *rest)

    monkeypatch.setattr(learned_distance, "stack_risks", counting)
    table = simulated(120, 2, 0)[0]
    fit(table, sn.Kernel(metric="learned", kernel=["box", "triangle"]), folds=3)
    assert sizes == [120, 80, 80, 80]
    monkeypatch.setattr(folds, "MOST_SCORED", 30)
    fit(table, LEARNED, folds=3)
    assert sizes[4:] == [80, 120]


def test_a_feature_that_only_makes_hazards_cross_counts():
    """With x5 above 0 the hazard is 2 and from time 0.6 on 0.25; below it is 0.5 and then 4."""
    generator = np.random.default_rng(0)
    table, chance = simulated(1000, 12, 0)[0], generator.exponential(size=1000)
    early, late = np.where(table["x5"] > 0, [[2], [0.25]], [[0.5], [4]])
    time = np.where(chance < 0.6 * early, chance / early, 0.6 + (chance - 0.6 * early) / late)
    model = fit(table.with_columns(time=time.clip(0, 1.0), event=time < 1.0), LEARNED)
    subjects = simulated(200, 12, 1)[0].filter(pl.col("x5").abs() > 0.3)
    truth = np.exp(-0.6 * np.where(subjects["x5"] > 0, 2, 0.5))
    assert np.std(subjects.select(model.survival(0.6)).to_numpy()[:, 0] - truth) < 0.06


def test_a_number_and_its_flag_are_one_feature():
    table = simulated(600, 3, 0)[0]
    table = table.with_columns(x2=pl.when(pl.col("x0") < 0.5).then("x2"), x0=pl.lit(1.0))
    weights = weights_of(fit(table, FIXED, missing="learn"))
    assert list(weights) == [None, "x2", "x1", "x0"]
    assert weights["x0"] == 0


@pytest.mark.further_case
def test_of_very_many_features_the_right_ones_are_found():
    table = simulated(500, 200, 0)[0]
    weights = weights_of(fit(table.select(table.columns[::-1]), FIXED))
    assert list(weights)[:3] == [None, "x0", "x1"]


@pytest.mark.parametrize("spec", ["1", "1 2+ 3 4"])
def test_a_table_with_nothing_to_learn(spec):
    table = outcomes(spec)
    ours, plain = (
        fit(table, sn.KNN(len(table), metric=metric)).curves(table, [1])
        for metric in ("learned", "euclidean")
    )
    assert ours.equals(plain)


def test_a_bandwidth_is_chosen_and_kept(tmp_path):
    table = simulated(300, 5, 0)[0]
    model = fit(table, sn.Kernel(metric="learned"), folds=2)
    model.save(tmp_path / "model")
    again = sn.load(tmp_path / "model")
    assert again.neighbors(table).equals(model.neighbors(table))
    assert again.neighbors().equals(model.neighbors())
    assert model.neighbors(table)["distance"].max() <= model.method.h


@pytest.mark.parametrize("spoil", [lambda e: -e, lambda e: e[1:], lambda e: e * np.nan])
def test_a_damaged_distance_is_refused(model, tmp_path, spoil):
    model.save(path := tmp_path / "model")
    rewrite(path, "distance.emphasis.npy", spoil)
    with refused("is damaged"):
        sn.load(path)


def test_other_distances_and_methods():
    table = outcomes("1 2 3 4", a=[0, 0, 4, 4])
    assert fit(table, sn.KNN(2)).feature_weights().rows() == [("a", 1), ("x", 0)]
    assert fit(table, sn.KNN(2, scale=False)).feature_weights().rows() == [("a", 2), ("x", 0)]
    for method in (sn.Forest(5), sn.KNN(2, metric=lambda a, b: np.zeros((len(a), len(b))))):
        with refused('no feature weights.*metric="learned"'):
            fit(table, method).feature_weights()
    with refused("scales the features itself"):
        sn.Kernel(metric="learned", scale=False)


def test_a_table_with_blanks_learns_one_distance_for_the_grid_and_the_fit(monkeypatch):
    calls, true = [], learned_distance.stack_risks
    monkeypatch.setattr(
        learned_distance, "stack_risks", lambda *given: calls.append(1) or true(*given)
    )
    table = simulated(120, 2, 0)[0]
    blanks = table.with_columns(pl.when(pl.int_range(pl.len()) > 3).then("x0"))
    counts = []
    for rows in (table, blanks):
        fit(rows, sn.Kernel(metric="learned"), missing="impute", folds=2)
        counts.append(len(calls) - sum(counts))
    assert counts == [3, 3]
