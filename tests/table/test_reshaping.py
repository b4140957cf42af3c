import numpy as np
import polars as pl
import pytest

import survneighbors as sn
from tests.support import refused, warned

VISITS = pl.DataFrame(
    {
        "who": ["b", "a", "b", "a"],
        "day": [5, 0, 0, 3],
        "end": [9, 7, 9, 7],
        "status": [0, 2, 0, 2],
        "lab": [4, 1, 3, 2],
    }
)
ROLES = {"id": "who", "visit": "day", "time": "end", "event": "status", "event_value": 2}


def test_split_takes_the_papers_permutation():
    table = pl.DataFrame({"row": range(30)})
    train, test = sn.split(table.lazy(), 0.1, seed=5)
    assert test["row"].to_list() == sorted(np.random.RandomState(5).permutation(30)[:3])
    assert pl.concat([train, test]).sort("row").equals(table)
    with refused("leaves none"):
        sn.split(table, 0.99)


def test_split_keeps_subjects_whole():
    train, test = sn.split(sn.datasets.heart(), id="id")
    assert set(train["id"]).isdisjoint(test["id"])
    with warned("id='id'"):
        sn.split(sn.datasets.heart())


def test_visits_become_start_stop_rows():
    rows = [
        ("b", 0, 5, False, 3),
        ("b", 5, 9, False, 4),
        ("a", 0, 3, False, 1),
        ("a", 3, 7, True, 2),
    ]
    assert VISITS.pipe(sn.start_stop, **ROLES).rows() == rows
    with warned("1 visit at or after"):
        late = sn.start_stop(VISITS.with_columns(pl.col("day").replace(3, 7)), **ROLES)
    assert late.row(-1) == ("a", 0, 7, True, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"day": 0}, "repeats"),
        ({"end": pl.Series([9, 7, 8, 7])}, "changes within"),
        ({"start": 1}, "Rename"),
    ],
)
def test_faulty_visits_are_refused(change, message):
    with refused(message):
        sn.start_stop(VISITS.with_columns(**change), **ROLES)


def test_pbcseq_keeps_its_time_and_its_deaths():
    visits = sn.datasets.pbcseq()
    rows = visits.surv.start_stop(
        id="id", visit="day", time="futime", event="status", event_value=2
    )
    assert (rows["stop"] - rows["start"]).sum() == visits.unique("id")["futime"].sum()
    assert (len(rows), rows["event"].sum()) == (1945, 140)


def test_the_bundled_tables_have_their_published_sizes():
    sizes = {
        "gbsg": 686,
        "rotterdam": 2982,
        "gbsg2": 686,
        "mgus2": 1384,
        "heart": 172,
        "lung": 228,
        "pbc": 418,
        "pbcseq": 1945,
        "recid": 1445,
        "cgd": 203,
        "colon": 1858,
    }
    assert {name: len(getattr(sn.datasets, name)()) for name in sn.datasets.__all__} == sizes
