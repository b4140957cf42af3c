import pytest

import survneighbors as sn
from survneighbors.study.paper import SEEDS as PAPER_SEEDS
from survneighbors.study.paper import paper_table
from tests.support import close, fit, refused, warned

OUTCOME = {"time": "time", "event": "event"}


@pytest.mark.parametrize(
    ("name", "shape", "published"),
    [("pbc", (276, 19), 0.841505), ("gbsg2", (686, 10), 0.677286), ("recid", (1445, 16), 0.669793)],
)
def test_cox_gives_the_published_concordance_of_the_first_split(name, shape, published):
    table = paper_table(name)
    assert table.shape == shape
    close(
        sn.compare(table, [sn.Cox()], repeats=1, seed=PAPER_SEEDS[name], **OUTCOME)["concordance"],
        [published],
        5e-7,
    )


def test_each_line_can_be_made_by_hand(gbsg2):
    table = gbsg2[0]
    lines = sn.compare(
        table, {"near": sn.KNN(), "cox": sn.Cox()}, repeats=2, seed=4, folds=3, **OUTCOME
    )
    assert lines["repeat", "method"].rows() == [(0, "near"), (0, "cox"), (1, "near"), (1, "cox")]
    train, test = sn.split(table, seed=5)
    model = fit(train, sn.KNN(), seed=5, folds=3)
    concordance = test.select(
        sn.concordance("time", "event", model.risk(test["time"].unique()))
    ).item()
    close(lines["concordance", "ibs"].row(2), [concordance, model.score(test)["ibs"].item()])
    assert lines["parameters"][2].startswith(f"k={model.method.k},")
    with refused("look the same"):
        sn.compare(table, [sn.Cox(), sn.Cox()], **OUTCOME)


def test_scores_under_each_methods_own_weights_come_with_a_warning(gbsg2):
    options = {"repeats": 1, "censoring": "conditional", **OUTCOME}
    alone = sn.compare(gbsg2[0], [sn.KNN(64)], **options)
    with warned("need not mean a better method"):
        both = sn.compare(gbsg2[0], [sn.KNN(64), sn.KNN(256)], **options)
    assert both["ibs"][0] == alone["ibs"][0]
