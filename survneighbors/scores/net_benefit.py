"""Decision curves: what acting on a predicted risk gains."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, is_number, warn
from survneighbors.runtime.arrays import Flags, Floats, ratio, sums_by
from survneighbors.scores.predictions import Predictions
from survneighbors.table.causes import Cause
from survneighbors.table.frames import Table, nullable
from survneighbors.table.times import ROUND_OFF, Time


def net_benefit(
    data: Table,
    *,
    time: str,
    event: str,
    risk: str,
    t: Time,
    thresholds: Iterable[float] | float | None = None,
    event_value: Any = None,
    causes: Any = None,
    cause: Cause | None = None,
    weights: str | None = None,
) -> pl.DataFrame:
    """The net benefit of treating the subjects whose risk exceeds a threshold p.

    It is the share who are treated and have the event by `t`, less p / (1 − p) times the share
    who are treated and do not. The event's chance among the treated is their Kaplan-Meier or
    Aalen-Johansen estimate, and is null where their follow-up ends before `t`.

    The `thresholds` are by default 0.01, 0.02, …, 0.99. The other arguments are those of
    `validate`.

    Returns:
        A row for each `threshold`, with the net benefit of the `model`, of `treat_all` and of
        `treat_none`.
    """
    names = {"time": time, "event": event, "risk": risk, "weights": weights}
    return decision_table(Predictions.read(data, names, t, event_value, causes, cause), thresholds)


def decision_table(found: Predictions, thresholds: Any = None) -> pl.DataFrame:
    cuts, weight = _checked(thresholds), found.rows.weight
    everyone = _incidence(found, np.ones(len(weight), bool))
    shares, chances = np.array(
        [(weight[found.risk > cut].sum(), _incidence(found, found.risk > cut)) for cut in cuts]
    ).T
    if not found.censoring.covers(found.t):
        warn(found.censoring.past_follow_up(found.t))
        everyone, chances = np.nan, chances * np.nan
    elif np.isnan(chances).any():
        warn(
            f"The rows with a risk above {cuts[np.isnan(chances)].min():g} are not followed until "
            f"{found.t:g}, so their net benefit is null. Use lower thresholds or an earlier t."
        )
    odds = cuts / (1 - cuts)
    columns = {
        "threshold": cuts,
        "model": shares / weight.sum() * (chances - (1 - chances) * odds) + 0.0,
        "treat_all": everyone - (1 - everyone) * odds,
        "treat_none": 0 * cuts,
    }
    return pl.DataFrame([nullable(*each) for each in columns.items()])


def _checked(thresholds: Any) -> Floats:
    if thresholds is None:
        return np.arange(1, 100) / 100
    given = list(thresholds) if isinstance(thresholds, Iterable) else [thresholds]
    if not given or not all(is_number(cut) and 0 <= cut < 1 for cut in given):
        raise InputError(
            f"thresholds must be chances from 0 up to, but not, 1; not {thresholds!r}."
        )
    return np.array(given, np.float64)


def _incidence(found: Predictions, chosen: Flags) -> float:
    """Aalen-Johansen at t alone, which needs no sorting; NaN if the rows end too soon to tell."""
    rows = found.rows
    if not chosen.any():
        return 0.0
    stop, weight = np.minimum(rows.stop[chosen], found.place + 1), rows.weight[chosen]
    kinds = (1, rows.event[chosen], rows.cause_events[found.cause][chosen])
    leaving, events, own = (sums_by(stop, weight * kind, found.place + 2) for kind in kinds)
    at_risk = np.cumsum(leaving[::-1])[::-1][:-1]
    survival = np.cumprod(np.append(1, 1 - ratio(events[:-1], at_risk, 0.0)))
    if survival[-1] > ROUND_OFF and rows.time[chosen].max() < found.t * (1 - ROUND_OFF):
        return np.nan
    return float((survival[:-1] * ratio(own[:-1], at_risk, 0.0)).sum())
