"""What every method is asked about every table."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import survneighbors as sn
from tests.conformance.forecasts import tails, totals, within
from tests.conformance.simulation import CAUSES
from tests.conformance.truth import check_against_truth, check_range, true_risks

_FEW = 30


def curves(cell):
    check_range(cell, cell.risks, rising=True)
    check_against_truth(cell, cell.table.new, cell.risks, cell.table.times, cell.table.start)


def incidences(cell):
    """Tables and expressions agree, and the causes and survival sum to 1."""
    few, t = cell.table.new.head(_FEW), cell.table.times[-1]
    each = [cell.model.incidence(t, cause, cell.given).alias(str(cause)) for cause in cell.causes]
    found = few.select(*each, cell.model.survival(t, cell.given)).to_numpy()
    cell.alike("sum to 1", found.sum(axis=1), 1)
    cell.alike("as in the table", found[:, :-1].T, cell.risks[:, :_FEW, -1])


def given(cell):
    reached, *times = cell.table.times[1:]
    # Where all of a subject's neighbors have had the event, it has no conditional curve.
    alive = cell.table.new.filter(cell.model.survival(reached, cell.given) > 0)
    cell.require("most reach the time", len(alive) > 0.9 * len(cell.table.new))
    risks = cell.predicted(cell.model, alive, times, reached)
    check_range(cell, risks, rising=True)
    check_against_truth(cell, alive, risks, times, reached)
    survival = alive.head(_FEW).select(cell.model.survival(times[-1], reached))
    cell.alike("as in the table", survival.to_series(), 1 - risks[:, :_FEW, -1].sum(axis=0))


def intervals(cell, bias=False):
    """For fixed features, and along the paths of start/stop rows."""
    model, times, asked = cell.model, cell.table.times, [cell.table.new.head(_FEW)]
    asked += [cell.table.other.filter(pl.col("id").is_between(0, _FEW))] * cell.design.visits
    tables = {"survival": model.curves} | (
        {"incidence": model.incidences} if cell.causes[0] else {}
    )
    for rows, (name, table_of) in ((rows, each) for rows in asked for each in tables.items()):
        table = table_of(rows, times, 0.95, given=cell.given, bias=bias)
        chance, error, low, high = table[name, "std_error", "conf_low", "conf_high"].to_numpy().T
        check_range(cell, chance.reshape(-1, len(times)), rising=name == "incidence")
        cell.require("errors at most 0.5", (error >= 0) & (error <= 0.5), f"{error.max():.2g}")
        cell.require("inside its interval", (low >= 0) & (low <= chance) & (chance <= high))
        cell.require("interval within [0, 1]", high <= 1)
        empty = np.mean(high - low > 0.99)
        cell.require("informative intervals", empty < 0.05, f"{empty:.0%} are [0, 1]")
        if bias and rows is asked[0]:
            truth = cell.design.incidences(rows, times, cell.table.start).transpose(1, 0, 2)
            truth = (truth if name == "incidence" else 1 - truth.sum(axis=1)).ravel()
            held = np.mean((low - 1e-9 <= truth) & (truth <= high + 1e-9))
            cell.covers(name, held)


def intervals_with_bias(cell):
    # The pilot is the default's fit to the rows, whatever the method. Only strata change those.
    kept, key = cell.model._predictor._kept, cell.method.needs_of_fit.strata
    kept.update(cell.pilots.get(key, {}))
    intervals(cell, bias=True)
    cell.pilots[key] = {"pilot": kept["pilot"]}


def summaries(cell):
    """Against the steps of the curve itself."""
    model, few, horizon = cell.model, cell.table.new.head(5), cell.table.times[-1]
    table = model.curves(few, given=cell.given)
    times, survival = (
        table[name].to_numpy().reshape(len(few), -1) for name in ("time", "survival")
    )
    found = few.select(model.rmst(horizon, given=cell.given), model.quantile(0.2, given=cell.given))
    widths = np.diff(np.minimum(times, horizon), prepend=0, append=horizon)
    areas = (widths * np.hstack([np.ones((len(few), 1)), survival])).sum(axis=1)
    cell.alike("restricted mean", found["rmst"], areas, 1e-7)
    first, last = (np.where(survival <= 0.8 + by, times, 1e9).min(axis=1) for by in (1e-7, -1e-7))
    quantile = found["quantile"].fill_null(1e9).to_numpy()
    cell.require("quantile", (first <= quantile) & (quantile <= last))


def lower_bound(cell):
    new = cell.table.new
    bounds = new.select(cell.model.lower_bound(0.9)).to_series().to_numpy()
    outlive = 1 - cell.design.incidences(new, bounds[:, None]).sum(axis=0).mean()
    # Single fits vary about twice as much as a share of their rows does: see benchmarks.validation.
    noise = 2 * np.sqrt(0.09 * cell.design.cluster_size / min(cell.design.subjects, 640))
    cell.require("bound holds", outlive > 0.9 - 3 * noise, f"{outlive:.0%} outlive it")


def _true_concordance(cell, rows, cause):
    horizon = cell.table.times[-1:]
    risk = cell.design.incidences(rows, horizon)[cell.causes.index(cause), :, 0].round(12)
    outcome = {name: cell.table.outcome.get(name) for name in ("weights", "entry", "causes")}
    score = sn.concordance("time", "event", "risk", cause=cause, **outcome)
    return rows.with_columns(risk=risk).select(score).item()


def _concordance_noise(cell, cause):
    """The standard error of a concordance near 0.5, from the events behind it."""
    rows = cell.table.other.filter(pl.col("event") == (cause or True), pl.col("weight") > 0)
    return np.sqrt((1 + (cell.design.sampled > 1)) / 12 / max(rows["weight"].sum(), 1))


def new_scores(cell):
    model, rows, cause = cell.model, cell.table.other, cell.causes[0]
    score = model.score(rows, cause=cause)
    best, noise = _true_concordance(cell, rows, cause), _concordance_noise(cell, cause)
    ours, detail = score["concordance"].item(), f"{score['concordance'].item():.3f} for {best:.3f}"
    cell.require("no better than the truth", ours < best + 0.03 + 4 * noise, detail)
    cell.require("concordance", ours - 0.5 > (best - 0.5) / 2 - 4 * noise, detail)
    brier = model.brier(rows, cause=cause)
    brier = brier.filter(~pl.col("time").is_between(cell.design.origin, cell.table.start, "right"))[
        "brier"
    ].to_numpy()
    cell.require("Brier score", np.isfinite(brier) & (brier >= 0) & (brier < 0.5))
    cell.require("IBS", 0 < score["ibs"].item() < 0.5, f"{score['ibs'].item():.3g}")


def own_scores(cell):
    """They foretell those on new rows."""
    cause = cell.causes[0]
    own = cell.model.score(cause=cause)
    new = cell.model.score(cell.table.other, own["horizon"].item(), cause=cause)
    gap, noise = (
        (own - new if cause is None else own[:, 1:] - new[:, 1:]),
        _concordance_noise(cell, cause),
    )
    # Four standard errors of a difference, where the cross-validated score has twice the variance.
    cell.require(
        "own concordance",
        abs(gap["concordance"].item()) < 0.02 + 4 * np.sqrt(3) * noise,
        f"{own['concordance'].item():.3f}, and {new['concordance'].item():.3f} on new rows",
    )
    cell.require(
        "own IBS",
        abs(np.log(own["ibs"].item() / new["ibs"].item())) < 0.1 + 20 * noise,
        f"{own['ibs'].item():.4f}, and {new['ibs'].item():.4f} on new rows",
    )


def validate(cell):
    """The model's measures are in range, and the true risks are found to be right."""
    rows, t, cause = cell.table.other, cell.table.times[-1], cell.causes[0]
    table = cell.model.validate(rows, t, cause=cause)
    ordered = pl.col("estimate").is_between("conf_low", "conf_high")
    cell.require("inside its interval", table.select(ordered.all()).item())
    halves = rows.with_columns(half=pl.int_range(pl.len()) % 2)
    with warnings.catch_warnings():
        # Half the rows may be too few for some measure, which is then null in both.
        warnings.simplefilter("ignore", sn.SurvivalWarning)
        block = cell.model.validate(halves, t, cause=cause, by="half").filter(half=1)
        alone = cell.model.validate(halves.filter(half=1), t, cause=cause)
    cell.alike("a group as its own table", *(each[:, -3:].fill_null(-9) for each in (block, alone)))
    if not cell.design.signal:
        return
    outcome = {
        name: value
        for name, value in cell.table.outcome.items()
        if name not in ("entry", "cluster")
    }
    outcome["cluster"] = "family" if cell.design.cluster_size > 1 else None
    truth = sn.validate(
        true_risks(cell, rows, t), risk="risk", t=t, cause=cause, level=0.9999, **outcome
    )
    for measure in ("observed_over_expected", "calibration_slope"):
        _, estimate, low, high = truth.row(by_predicate=pl.col("measure") == measure)
        cell.require("true risks", low <= 1 <= high, f"{measure} is {estimate:.2f}")


def own_validation(cell):
    """It foretells that on new rows, within the two estimates' errors."""
    t, cause, (_, landmark, *_) = cell.table.times[-1], cell.causes[0], cell.table.times
    when = {"given": landmark, "within": t - landmark} if cell.design.has_entry else {"t": t}
    own, new = (
        cell.model.validate(rows, level=0.9999, cause=cause, **when).filter(
            pl.col("measure").is_in(["auc", "brier"])
        )
        for rows in (None, cell.table.other)
    )
    reach = np.hypot(
        *((each["conf_high"] - each["conf_low"]).to_numpy() / 2 for each in (own, new))
    )
    gap = (own["estimate"] - new["estimate"]).abs().to_numpy()
    cell.require("own validation", gap <= 1.5 * reach, f"off by {gap}, with {reach} to spare")


def explain(cell):
    """The parts are the user's features, and add up to the prediction."""
    model, t, cause = cell.model, cell.table.times[-1], cell.causes[0]
    subject = cell.table.new.sort("score").head(1)
    parts = model.explain(subject, t, cause=cause)
    whole = subject.select(model.survival(t) if cause is None else model.incidence(t, cause)).item()
    cell.require(
        "features",
        parts["feature"].to_list() == [*model.columns.features, *model.method.needs_of_fit.strata],
    )
    cell.alike("adds up", parts["baseline"][0] + parts["contribution"].sum(), whole)
    effects = model.effects(cell.table.new.head(_FEW), "score", t, cause=cause)
    cell.require("effects", effects[:, 1].is_between(0, 1).all())
    ranked = model.importance(cell.table.other.head(100), repeats=1, cause=cause)
    cell.require("features", sorted(ranked["feature"]) == sorted(parts["feature"]))


def saving(cell):
    with tempfile.TemporaryDirectory() as folder:
        cell.model.save(path := Path(folder) / "model")
        again = sn.load(path, threads=1)
    few, times = cell.table.new.head(_FEW), cell.table.times
    ours, theirs = (each.curves(few, times, 0.9, given=cell.given) for each in (cell.model, again))
    cell.require("the same after loading", ours.equals(theirs) and repr(again) == repr(cell.model))


def without_rows(cell):
    """Its curves are as true as the whole model's, also for those who have reached a time."""
    model, new, times = cell.model.without_rows(), cell.table.new, cell.table.times
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder) / "model")
        model = sn.load(path, threads=1)
    check_range(cell, risks := cell.predicted(model, new, times), rising=True)
    check_against_truth(cell, new, risks, times, cell.table.start)
    check_against_truth(
        cell, new, cell.predicted(model, new, times[2:], times[1]), times[2:], times[1]
    )
    ours, theirs = (
        each.score(cell.table.other, times[-1])["ibs"].sum() for each in (model, cell.model)
    )
    if not cell.design.early_death:
        cell.require("IBS without rows", ours < 1.05 * theirs, f"{ours:.4f} for {theirs:.4f}")


def invariance(cell):
    """Another unit and origin of time, and other names for causes and levels, change nothing."""
    shift = 64 * cell.design.has_entry

    def renamed(table):
        return table.with_columns(group="level " + pl.col("group"))

    rows = renamed(cell.table.training).with_columns(pl.col("start", "time") * 8 + shift)
    options = {}
    if cell.causes[0]:
        rows = rows.with_columns(pl.col("event").replace_strict(CAUSES, [7, 3, 5], default=0))
        options["causes"] = [7, 3, 5][: len(cell.causes)]
    reached = cell.given and cell.given * 8 + shift
    model, times = cell.fit(rows, **options), cell.table.times * 8 + shift
    risks = cell.predicted(model, renamed(cell.table.new.head(_FEW)), times, reached)
    cell.alike("unit, origin and names", risks, cell.risks[:, :_FEW], 1e-6)


def rewritten_rows(cell):
    """Counts as copies, and rows cut in two. Where a method draws at random, chance may differ."""
    rows, options = cell.table.training, {"entry": "start"}
    if cell.design.counts and cell.design.sampled == 1:
        copies = pl.int_ranges(pl.col("weight").cast(pl.Int64))
        rows = rows.filter(pl.col("weight") > 0).with_columns(copy=copies).explode("copy")
        rows = rows.with_columns(id=pl.format("{} {}", "id", "copy"), weight=1.0).drop("copy")
    else:
        middle, none = (pl.col("start") + pl.col("time")) / 2, "none" if cell.causes[0] else False
        halves = rows.with_columns(time=middle, event=pl.lit(none)), rows.with_columns(start=middle)
        rows = pl.concat(halves).sort("id", "start")
    method = cell.model.method
    if hasattr(method, "k"):
        return  # k counts rows.
    few = cell.table.new.head(4 * _FEW)
    model = sn.fit(rows, method, threads=1, **cell.table.options | options)
    risks, before = cell.predicted(model, few, cell.table.times), cell.risks[:, : len(few)]
    if isinstance(method, sn.Kernel | sn.Radius | sn.Cox):
        # Cox follows R, whose rule for ties is not the same for a count as for its copies.
        as_in_r = isinstance(method, sn.Cox) and cell.design.counts
        cell.alike("the same rows, rewritten", risks, before, 1e-6 if not as_in_r else 0.02)
        return
    truth = cell.design.incidences(few, cell.table.times, cell.table.start)
    gap, error = (np.sqrt(np.mean((before - each) ** 2)) for each in (risks, truth))
    cell.require(
        "the same rows, rewritten", gap < error, f"off by {gap:.3f}; the error is {error:.3f}"
    )


QUESTIONS = [
    *(curves, incidences, given, intervals, summaries, lower_bound, new_scores, own_scores),
    *(
        within,
        tails,
        totals,
        intervals_with_bias,
        validate,
        own_validation,
        explain,
        saving,
        without_rows,
        invariance,
        rewritten_rows,
    ),
]
