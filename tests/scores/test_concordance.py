import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import survneighbors as sn
from tests import plain
from tests.support import KINDS, SEEDS, close, fit, outcomes, random_table, refused


@pytest.mark.parametrize(
    ("spec", "risk", "ties", "expected"),
    [
        ("1 2 3", [3, 2, 1], "harrell", 1),
        ("1 2 2 2+ 3+", [5, 4, 1, 3, 2], "harrell", 6 / 8),
        ("1 2 2 2+ 3+", [5, 4, 1, 3, 2], "chen", 7 / 9),
        ("1 2 2 2+ 3+", [5, 4, 1, 3, 2], "rfsrc", 6.5 / 9),
    ],
)
def test_worked_by_hand(spec, risk, ties, expected):
    close(
        outcomes(spec, risk=risk).select(sn.concordance("time", "event", "risk", ties)).item(),
        expected,
    )


@given(SEEDS, KINDS, st.sampled_from(["harrell", "chen", "rfsrc"]))
def test_equals_a_count_of_all_pairs(seed, kind, ties):
    table = random_table(seed, **kind)
    score = sn.concordance(
        "time", "event", "count", ties, weights="w", entry="start" if kind["histories"] else None
    )
    rows = *plain.arrays(table, histories=kind["histories"]), *table["w", "count"].to_numpy().T
    close(table.select(score).item(), plain.concordance(*rows, ties))


def test_a_group_without_pairs_is_null_and_the_others_go_on():
    table = outcomes("1+ 2+ 3 1 2 3", risk=[1, 2, 3, 3, 2, 1], group=[0, 0, 0, 1, 1, 1])
    score = sn.concordance("time", "event", "risk")
    assert table.group_by("group").agg(score).sort("group")["concordance"].to_list() == [None, 1]
    assert table.select(score.over("group"))["concordance"].to_list() == [None] * 3 + [1] * 3
    assert table.clear().select(score).item() is None


def test_unos_weights_by_hand():
    # G(3−) = 2/3, so the discordant pair at 3 weighs 9/4 against three concordant pairs at 1.
    table = outcomes("1 2+ 3 4", risk=[9, 5, 1, 2])
    close(table.select(sn.uno_concordance("time", "event", "risk")).item(), 3 / (3 + 9 / 4))
    assert table.select(sn.uno_concordance("time", "event", "risk", horizon=2)).item() == 1


def test_auc_by_hand():
    # The case at 3 weighs 4/3, and beats one of the two controls.
    table = outcomes("1 2+ 3 4 5", risk=[9.0, 5, 1.5, 2, 1])
    close(table.select(sn.auc("time", "event", "risk", 3)).item(), (1 + 4 / 3 / 2) / (1 + 4 / 3))


def test_missing_risks_are_refused():
    with refused("'risk' is missing in 1 row"):
        outcomes("1 2", risk=[1.0, np.nan]).select(sn.concordance("time", "event", "risk"))


@pytest.mark.parametrize(
    "method", [sn.KNN(20), sn.Forest(100), sn.ForestKernel(100), sn.Cox(), sn.Auto()]
)
@pytest.mark.one_in(3)
def test_noise_is_not_predictable_from_the_training_rows_own_values(method):
    generator = np.random.default_rng(0)
    table = pl.DataFrame(generator.normal(size=(1500, 8))).with_columns(
        time=generator.exponential(size=1500), event=1
    )
    assert abs(fit(table, method).score()["concordance"].item() - 0.5) < 0.04


@pytest.mark.parametrize("ties", ["harrell", "chen", "rfsrc"])
def test_counts_give_what_copies_give(ties):
    table = random_table(0).with_columns(w=pl.col("count") + 1)
    copies = table[np.repeat(np.arange(len(table)), table["w"])]
    counted = table.select(sn.concordance("time", "event", "x", weights="w", ties=ties))
    close(counted, copies.select(sn.concordance("time", "event", "x", ties=ties)))


@pytest.mark.parametrize("ties", ["chen", "rfsrc"])
def test_a_tied_event_of_weight_zero_counts_for_nothing(ties):
    table = outcomes("1 1 1 2+", risk=[3, 2, 1, 0], w=[1, 1, 0, 1])
    # Two pairs in the right order, and the tied pair scores one half.
    close(table.select(sn.concordance("time", "event", "risk", ties, weights="w")), 2.5 / 3)
