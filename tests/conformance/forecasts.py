"""What every method is asked about subjects who are still at risk."""

import tempfile
from functools import reduce
from pathlib import Path

import numpy as np
import polars as pl

import survneighbors as sn
from tests.conformance.truth import check_range

_FEW, _SPAN = 30, 0.5


def _at_risk(cell):
    """New subjects, who have each come to a time of their own."""
    first, second = cell.table.times[[1, 3]]
    return cell.table.new.with_columns(
        reached=np.resize([first, second, (first + second) / 2], len(cell.table.new))
    )


def _risks(cell, model, rows, **times):
    """As (rows, causes), and the survival."""
    each = (model.incidence(cause=cause, **times).alias(str(cause)) for cause in cell.causes)
    found = rows.select(*each, model.survival(**times)).to_numpy()
    return found[:, :-1], found[:, -1]


def within(cell):
    """A span gives what its end does, in every call that takes one."""
    model, cause, span = cell.model, cell.causes[0], {"within": _SPAN, "given": "reached"}
    rows = _at_risk(cell).filter(model.survival(**span).is_not_null()).head(_FEW)
    risks, survival = _risks(cell, model, rows, **span)
    for at in range(3):
        reached = rows["reached"][at]
        cell.alike(
            "as at its end",
            risks[at],
            cell.predicted(model, rows[at], [reached + _SPAN], reached).ravel(),
        )
    wanted = survival if cause is None else risks[:, 0]
    cell.alike("as in the table", model.predict(rows, cause=cause, **span)[:, 1], wanted)
    table = (model.incidences if cause else model.curves)(rows, level=0.95, **span)
    table = table.filter(cause=cause) if cause else table
    cell.alike("as in the table", table["incidence" if cause else "survival"], wanted)
    alone = (model.incidences if cause else model.curves)(
        rows[2], [reached + _SPAN], 0.95, given=reached
    )
    cell.alike("the same error", table["std_error"][2], alone["std_error"][0])
    remains = rows.select(model.rmst(**span)).to_numpy()[:, 0]
    cell.require("remaining time", (remains >= _SPAN * survival - 1e-9) & (remains <= _SPAN + 1e-9))
    parts = model.explain(rows.head(1), cause=cause, **span)
    cell.alike("adds up", parts["baseline"][0] + parts["contribution"].sum(), wanted[0])
    judged = model.validate(cell.table.other, within=_SPAN, given=cell.table.times[1], cause=cause)
    cell.require(
        "inside its interval",
        judged.select(pl.col("estimate").is_between("conf_low", "conf_high").all()).item(),
    )


def tails(cell):
    """With follow-up cut short, the risk that follows is about the true one."""
    end, none = cell.table.times[-1], "none" if cell.causes[0] else False
    cut = cell.table.training.filter(pl.col("start") < end).with_columns(
        event=pl.when(pl.col("time") <= end).then("event").otherwise(pl.lit(none)),
        time=pl.col("time").clip(upper_bound=end),
    )
    model, end = cell.fit(cut, tail="weibull"), cut["time"].max()
    rows, times = cell.table.new, end + np.array([_SPAN, 2, 50])
    check_range(cell, risks := cell.predicted(model, rows, times, end), rising=True)
    ours, survival = _risks(cell, model, rows, t=times[1], given=end)
    cell.alike("as in the table", ours.T, risks[..., 1])
    cell.alike("sum to 1", ours.sum(axis=1) + survival, 1)
    # Each subject counts by its chance of reaching the end, as in the rows that the tail rests on.
    reaches = 1 - cell.design.incidences(rows, [end], cell.table.start).sum(axis=0)[:, 0]
    truth = cell.design.incidences(rows, times[:1], end)
    mean, true_mean = (
        each[..., 0].sum(axis=0) @ reaches / reaches.sum() for each in (risks, truth)
    )
    late = cut.filter(
        pl.col("event") != none, pl.col("time") > (end + cell.table.start) / 2, pl.col("weight") > 0
    )
    noise = 2 * np.sqrt(cell.design.cluster_size / max(late["weight"].sum(), 1))
    # No Weibull hazard follows a heap, a cure or hazards that cross.
    cell.require(
        "mean curve",
        abs(np.log(mean / true_mean)) < 0.2 + 2 * noise,
        f"{mean:.3f} for {true_mean:.3f} in the tail",
    )
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder) / "model")
        again = cell.predicted(sn.load(path, threads=1), rows, times, end)
    cell.alike("the same after loading", again, risks, 0)


def totals(cell):
    model, cause, span = cell.model, cell.causes[0], {"within": _SPAN, "given": "reached"}
    rows = _at_risk(cell).filter(model.survival(**span).is_not_null())
    _, expected, low, high = model.expected_events(rows, cause=cause, level=0.999, **span).row(0)
    cell.alike("the sum of the risks", expected, _risks(cell, model, rows, **span)[0][:, 0].sum())
    reached = rows["reached"].to_numpy()[:, None]
    risks = cell.design.incidences(rows, reached + _SPAN, reached)[0, :, 0]
    truth = risks.sum()
    cell.require("inside its interval", 0 <= low <= expected <= high <= len(rows) + 1e-9)
    cell.require("coverage", low <= truth <= high, f"{truth:.1f} is not in {low:.1f} to {high:.1f}")
    # The chance of each count, from the true risks.
    chances = reduce(np.convolve, np.column_stack([1 - risks, risks]))
    *_, low, high = model.expected_events(rows, cause=cause, **span).row(0)
    if not cell.excuses("coverage"):
        cell.coverage["total"] = chances[round(low) : round(high) + 1].sum()
