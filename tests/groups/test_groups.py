import numpy as np
import polars as pl
import pytest
from hypothesis import given
from scipy.stats import chi2

import survneighbors as sn
from survneighbors.regression.chi_square import ChiSquare
from tests.support import SEEDS, close, competing_table, outcomes, random_table, refused, warned

COLON = sn.datasets.colon().filter(etype=2)
DEATHS = {"time": "time", "event": "status"}
CAUSES = {"causes": ["death", "relapse"], "cause": "relapse"}


def fields(table, expression):
    return np.array(list(table.select(expression).item().values()), float)


def logrank(table, group="kind", **options):
    return fields(table, sn.logrank("time", "event", group, **options))


def summary(table, **options):
    return fields(table, sn.survival_summary("time", "event", **options))


def differences(table, **options):
    options = {"time": "time", "event": "event", "group": "kind", "t": 6} | options
    return sn.compare_groups(table, **options)


def test_the_figures_that_r_gives_for_colon():
    close(fields(COLON, sn.logrank(**DEATHS, group="rx"))[:2].round(3), [11.683, 2])
    observed = fields(COLON.filter(rx="Obs"), sn.survival_summary(**DEATHS))
    close(observed[:5], [315, 168, 2083, 1548, 2552])
    assert COLON.select(sn.survival_summary(**DEATHS)).item()["follow_up"] == 2352


def test_a_log_rank_test_by_hand():
    """Group a expects 2/4 + 2/3 of its 2 events, with the variance 1/4 + 2/9."""
    table = outcomes("1 2 2 3+", kind=list("aabb"))
    close(logrank(table)[:2], [(2 - 7 / 6) ** 2 / (17 / 36), 1])


def test_a_summary_by_hand():
    """The curve is 3/4 from 1 on and 3/8 from 3 on, with the areas 15/8 and 3/8 after those."""
    found = summary(outcomes("1 2+ 3 4+"), horizon=4)
    variance = (15 / 8) ** 2 / (4 * 3) + (3 / 8) ** 2 / (2 * 1)
    close(found[[0, 1, 2, 5, 6, 7]], [4, 2, 3, 23 / 8, variance**0.5, 4])


@pytest.mark.parametrize("df", [1, 2, 3, 10, 501])
def test_p_values_hold_far_into_the_tail(df):
    for statistic in (0, 1e-9, 0.5, df, 3 * df, 1200):
        assert ChiSquare(statistic, df).p_value == pytest.approx(chi2.sf(statistic, df), 1e-10, 0)


@given(SEEDS)
def test_counts_are_copies(seed):
    table = competing_table(seed, 80).with_columns(
        w=pl.col("id") % 4, dead=pl.col("event") == "death"
    )
    copies = table[np.repeat(np.arange(len(table)), table["w"])]
    close(
        logrank(table, weights="w", strata="count", **CAUSES),
        logrank(copies, strata="count", **CAUSES),
    )
    table, copies = (each.with_columns(event="dead") for each in (table, copies))
    close(logrank(table, weights="w", strata="count"), logrank(copies, strata="count"))
    close(summary(table, weights="w", horizon=6), summary(copies, horizon=6))


@given(SEEDS)
def test_cutting_rows_in_two_changes_nothing(seed):
    table = random_table(seed, 150).with_columns(pl.col("time") + 1)
    middle = pl.col("time") / 2
    cut = pl.concat(
        [table.with_columns(time=middle, event=False), table.with_columns(start=middle)]
    )
    close(logrank(cut, entry="start"), logrank(table))
    close(logrank(cut, entry="start", cluster="id"), logrank(table, robust=True))
    close(summary(cut, entry="start", id="id", horizon=6), summary(table, horizon=6))
    close(differences(cut, entry="start", id="id")[:, 2:], differences(table)[:, 2:], 1e-8)
    with warned("Name the subjects with id="):
        summary(cut, entry="start")


def test_twins_add_no_information_as_clusters():
    table = random_table(0, 150).with_columns(pl.col("time") + pl.col("x") / 100 + 1)
    twice = pl.concat([table, table])
    close(logrank(twice, cluster="id"), logrank(table, robust=True))
    close(summary(twice, cluster="id", horizon=6)[2:], summary(table, horizon=6)[2:])
    ours, plain = (
        each.filter(pl.col("measure") != "hazard_ratio")[:, 2:]
        for each in (differences(twice, cluster="id"), differences(table))
    )
    close(ours, plain)


def test_the_scale_of_sampling_weights_changes_no_test():
    table = random_table(0, 150, weights=True)
    close(logrank(table, weights=pl.col("w") * 1e-6), logrank(table, weights="w"))


def test_they_work_by_group_and_lazily():
    both = sn.logrank(**DEATHS, group="rx"), sn.survival_summary(**DEATHS, horizon=900)
    found = COLON.lazy().group_by("sex").agg(*both).sort("sex")
    expected = pl.concat(COLON.filter(sex=sex).select(pl.first("sex"), *both) for sex in (0, 1))
    assert found.collect_schema() == expected.schema
    assert found.collect().equals(expected)


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (outcomes("1 2 3", kind="a"), {}),
        (outcomes("1+ 2+", kind=list("ab")), {}),
        (outcomes("1 2 3 4", kind=list("aabb")), {"strata": "kind"}),
        (outcomes("1 2", kind=list("ab")).clear(), {}),
    ],
)
def test_nothing_to_compare_is_null(rows, options):
    with warned("no two groups could be compared"):
        close(logrank(rows, **options), [np.nan, 0, np.nan])


def test_a_group_that_is_never_at_risk_adds_no_degree_of_freedom():
    table = outcomes("1 2 2 3+ 0.5+", kind=list("aabbc"))
    close(logrank(table), logrank(table.head(4)))


def test_another_reference_turns_the_comparison_around():
    table = random_table(0, 150).filter(pl.col("kind") != "c")
    one, other = differences(table), differences(table, reference="b")
    assert (one["group"][0], other["group"][0]) == ("b", "a")
    close(other["estimate"], [1 / one["estimate"][0], *-one["estimate"][1:]])
    close(other["p_value"], one["p_value"])


def test_a_group_without_events_has_no_hazard_ratio():
    table = random_table(0, 150).with_columns(event=pl.col("event") & (pl.col("kind") != "b"))
    with warned("hazard ratio is null for 'b'"):
        found = differences(table)
    assert found["estimate"].is_null().arg_true().to_list() == [0]
    close(found[3:, 2:], differences(table.filter(pl.col("kind") != "b"))[:, 2:], 1e-7)


def test_a_curve_that_reached_zero_needs_no_more_follow_up():
    close(summary(outcomes("1 3"), horizon=np.inf)[5], 2)
    with refused("horizon=9 is past the follow-up of a group, which ends at 3"):
        summary(outcomes("1 3+"), horizon=9)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda rows: differences(rows, t=99), "t=99 is past the follow-up of the group 'c'"),
        (lambda rows: differences(rows, reference="z"), "Choose reference= among 'a', 'b', 'c'"),
        (lambda rows: differences(rows.filter(kind="a")), "nothing to compare"),
        (lambda rows: differences(rows, given=7), "not after given="),
        (lambda rows: logrank(rows, strata=pl.col("x", "w")), "Pass a list of names"),
        (lambda rows: logrank(rows, "gaps"), "'gaps' is missing"),
        (lambda rows: logrank(rows, strata=["count", "gaps"]), "'gaps' is missing"),
        (lambda rows: logrank(rows, causes=[True], entry="start"), "takes no entry times"),
        (lambda rows: logrank(rows, causes=[True], cluster="id"), "takes no clusters"),
        (lambda rows: logrank(rows, causes=[True], weights="w"), "takes no sampling weights"),
    ],
)
def test_bad_input_is_refused(ask, message):
    rows = random_table(0, 90, weights=True).with_columns(
        gaps=pl.when(pl.col("id") > 0).then("kind")
    )
    with refused(message):
        ask(rows)


def test_sampled_histories_need_their_subjects():
    table = random_table(0, 150, histories=True, weights=True)
    roles = {"entry": "start", "weights": "w"}
    close(logrank(table, id="id", **roles), logrank(table, cluster="id", **roles))
    from_zero = table.with_columns(pl.col("start", "time") - pl.min("start").over("id"))
    with warned("Name the subjects with id="):
        logrank(from_zero, **roles)


def test_few_clusters_and_tiny_groups_draw_warnings():
    table = random_table(0, 150).with_columns(clinic=pl.col("id") % 6, own="kind")
    with warned("only 6 clusters"):
        logrank(table, cluster="clinic")
    with warned("only 6 clusters"):
        sn.fit(table, sn.Cox(), time="time", event="event", features=["x"], cluster="clinic")
    with warned("one cluster each"), warned("only 3 clusters"):
        assert differences(table, cluster="own")["p_value"].is_null().all()
    with warned("150 groups of hardly any rows"):
        logrank(table, "x")


def test_a_group_that_enters_late_is_not_taken_for_immortal():
    table = random_table(0, 300).with_columns(
        pl.col("time") + 1, start=(pl.col("kind") == "b") * 4.0
    )
    table = table.filter(pl.col("time") > pl.col("start"))
    with refused("t=3 is before the follow-up of the group 'b', which begins at 4"):
        differences(table, entry="start", t=3)
    with warned("Pass given=4 "):
        differences(table, entry="start")
    assert differences(table, entry="start", given=4)["p_value"].min() > 0.01


@pytest.mark.parametrize("ask", [logrank, differences])
def test_a_second_spelling_of_a_group_draws_a_warning(ask):
    with warned("'Obs', 'obs ', which count as different labels"):
        ask(random_table(0, 150).with_columns(pl.col("kind").replace({"a": "Obs", "b": "obs "})))
