"""The suite's tables for groups, strata, splines and interactions."""

from collections.abc import Iterator
from typing import Any

import polars as pl

import survneighbors as sn

_DEATHS = {"time": "time", "event": "status"}
_HEART = {"time": "stop", "event": "event", "entry": "start", "id": "id"}
_CAUSES = {"time": "time", "event": "event", "causes": [1, 2]}


def _colon() -> pl.DataFrame:
    """With times in years too, and a site at which nobody dies."""
    row = pl.int_range(pl.len())
    return (
        sn.datasets.colon()
        .filter(etype=2)
        .with_columns(
            years=pl.col("time") // 365 + 1,
            site=pl.when(pl.col("status") == 0, row % 7 == 0).then(9).otherwise(row % 3),
            count=row % 3 + 1,
            sampled=row % 4 * 0.7,
            family=row // 3,
        )
    )


def _mgus2() -> pl.DataFrame:
    event = pl.when(pstat=1).then(1).otherwise(2 * pl.col("death"))
    return sn.datasets.mgus2().select(
        "age", "sex", time="ptime", event=event, band=pl.col("age") // 25
    )


def group_cases() -> Iterator[tuple[str, pl.DataFrame, dict[str, Any], float]]:
    colon, arms = _colon(), _DEATHS | {"group": "rx"}
    yield "colon by arm", colon, arms, 1825
    yield (
        "colon in years, with strata",
        colon,
        arms | {"time": "years", "strata": ["site", "sex"]},
        5,
    )
    yield "colon as counts", colon, arms | {"weights": "count", "strata": "site"}, 1825
    yield "colon with sampling weights", colon, arms | {"weights": "sampled"}, 1825
    yield "colon in families", colon, arms | {"cluster": "family", "strata": "sex"}, 1825
    yield "colon, one arm", colon.filter(rx="Obs"), arms, 1825
    yield "colon, an empty arm", colon.filter(pl.col("rx") != "Lev"), arms, 1825
    weightless = colon.with_columns(pl.col("count") * (pl.col("rx") != "Obs"))
    yield "colon, an arm of weight 0", weightless, arms | {"weights": "count"}, 1825
    heart = sn.datasets.heart()
    yield "heart by surgery", heart, _HEART | {"group": "surgery"}, 365
    yield "heart by transplant", heart, _HEART | {"group": "transplant", "strata": "surgery"}, 365
    yield "heart by subject", heart, _HEART | {"group": "surgery", "cluster": "id"}, 365
    yield "mgus2 by age", _mgus2(), _CAUSES | {"group": "band"}, 120
    coarse = _mgus2().with_columns(pl.col("time") // 60 + 1, count=pl.col("age") % 2 + 1)
    roles = {"group": "sex", "strata": "band", "weights": "count"}
    yield "mgus2 in periods, with strata", coarse, _CAUSES | roles, 2


def cox_cases() -> Iterator[tuple[str, pl.DataFrame, dict[str, Any], list[sn.Method]]]:
    colon, deaths = _colon().head(450), _DEATHS | {"features": ["rx", "age", "node4"]}
    curved = sn.Cox(strata=["site", "sex"], splines="age", interactions=[("age", "node4")])
    straight = sn.Cox(strata="site", interactions=[("node4", "rx")])
    yield "colon with splines", colon, deaths, [curved]
    yield "colon in years", colon, deaths | {"time": "years"}, [straight]
    yield "colon as counts", colon, deaths | {"weights": "count"}, [curved, straight]
    yield "colon in families", colon, deaths | {"cluster": "family"}, [straight]
    heart = _HEART | {"features": ["age", "transplant"]}
    yield "heart with strata", sn.datasets.heart(), heart, [sn.Cox(strata="surgery", splines="age")]
    mgus2 = _mgus2().head(600).drop("band")
    yield "mgus2 with strata", mgus2, _CAUSES, [sn.Cox(strata="sex", splines="age")]
