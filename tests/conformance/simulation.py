"""A table drawn from known curves. Each field of `Design` bends it in one way, so they combine."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

LEVELS = np.array(["a", "b", "c"])
CAUSES = ["relapse", "death", "moved"]
HEAPS = ((0.0, 0.15), (0.6, 1.0))
"""All that happens within each of these spans is recorded at its end."""
_NEW_SUBJECTS = 400


@dataclass(frozen=True)
class Design:
    subjects: int = 640
    rate: float = 0.75
    signal: float = 1.0
    causes: int = 1
    period: float = 0.0
    """Times are rounded up to multiples of this."""
    heaps: bool = False
    censoring_rate: float = 0.25
    cure: bool = False
    crossing: bool = False
    delayed: bool = False
    visits: bool = False
    early_death: bool = False
    origin: float = 0.0
    cluster_size: int = 1
    catch_all: bool = False
    counts: bool = False
    sampled: int = 1
    """One in so many of the subjects without an event is kept, with that weight."""
    weightless: bool = False
    blanks: bool = False
    noise_levels: int = 0
    outlier: bool = False
    accumulating: bool = False

    @property
    def has_entry(self):
        return self.delayed or self.visits or self.early_death or self.origin > 0

    def recorded(self, time):
        """The time that the table shows for a true time."""
        for first, last in HEAPS if self.heaps else ():
            time = np.where((time > first) & (time <= last), last, time)
        return np.ceil(time / self.period - 1e-9) * self.period if self.period else time

    def latest_true(self, recorded):
        """The latest true time that is recorded at or before a time."""
        time = np.floor(recorded / self.period + 1e-9) * self.period if self.period else recorded
        for first, last in HEAPS if self.heaps else ():
            time = np.where((time > first) & (time < last - 1e-9), first, time)
        return time

    def rates(self, features):
        """(causes, rows). A blank score stands for a higher risk than any usual one."""
        x = features["x"].to_numpy()
        score = np.nan_to_num(0.3 * features["score"].to_numpy(), nan=0.8)
        group = 0.4 * (features["group"] == "b").to_numpy()
        effects = np.array([0.7 * x + score + group, 0.5 * x - group, 0.6 * x + score])
        return self.rate / self.causes * np.exp(self.signal * effects[: self.causes])

    def shapes(self, features):
        crosses = np.where(features["group"] == "a", 0.7, 1.6)
        return crosses if self.crossing else np.ones(len(features))

    def baseline(self, time, shape):
        return 1.5 * -np.expm1(-(time**shape) / 1.5) if self.cure else time**shape

    def inverse_baseline(self, hazard, shape):
        if self.cure:
            with np.errstate(divide="ignore"):
                hazard = -1.5 * np.log1p(-np.minimum(hazard / 1.5, 1))
        return hazard ** (1 / shape)

    def incidences(self, features, times, given=0.0):
        """The truth as (causes, rows, times), for those who reach `given` with fixed features."""
        rates, shape = self.rates(features)[..., None], self.shapes(features)[:, None]
        so_far, before = (
            self.baseline(self.latest_true(np.maximum(np.asarray(each) - self.origin, 0)), shape)
            for each in (times, given)
        )
        total = rates.sum(axis=0)
        return rates / total * -np.expm1(-total * np.maximum(so_far - before, 0))

    def features(self, count, generator):
        x, score = generator.normal(size=(2, count))
        if self.counts:
            x, score = np.sign(x), np.sign(score)
        if self.blanks:
            score = np.where(generator.random(count) < 0.3, np.nan, score)
        columns = {"x": x, "score": score, "group": generator.choice(LEVELS, count)}
        if self.noise_levels:
            columns["label"] = [
                f"L{at}" for at in generator.integers(self.noise_levels, size=count)
            ]
        return pl.DataFrame(columns).fill_nan(None)

    def draw(self, seed):
        """A table, with the features that its subjects began with."""
        generator = np.random.default_rng(seed)
        rows = self._subjects(generator)
        if self.early_death:
            rows = pl.concat([_dies_alone(rows[0], self.recorded(np.array(0.05)).item()), rows])
        if self.accumulating:
            rows = rows.with_columns(total=pl.col("time") * pl.col("x").exp().sqrt())
        if self.counts:
            rows = _counted(rows)
        if self.sampled > 1:
            rows = _case_cohort(rows, self.sampled, generator)
        if self.weightless:
            doomed = rows.unique("id", keep="last", maintain_order=True).head(50)
            ghosts = doomed.with_columns(id=-10 - pl.col("id"), cause=0, weight=0.0, x=-pl.col("x"))
            rows = pl.concat([rows, ghosts.cast(rows.schema)])
        if self.cluster_size > 1 or self.catch_all:
            rows = rows.with_columns(family=self._families())
        names = np.array([*CAUSES, "none"])[rows["cause"].to_numpy()]
        event = pl.Series(names) if self.causes > 1 else pl.col("cause") >= 0
        return rows.with_columns(pl.col("start", "time") + self.origin, event=event).drop("cause")

    def _subjects(self, generator):
        count = self.subjects
        first = self.features(count, generator)
        shape, chance = self.shapes(first), -np.log(self._uniforms(count, generator))
        visit = self.recorded(generator.uniform(0.1, 1.2, count)) if self.visits else np.inf
        drift = generator.normal(size=count)
        later = first.with_columns(
            x=np.sign(drift) if self.counts else 0.6 * first["x"] + 0.8 * drift
        )
        rates = [self.rates(each) for each in (first, later)]
        by_visit = self.baseline(self.latest_true(np.minimum(visit, 1e9)), shape)
        beyond = chance - rates[0].sum(axis=0) * by_visit
        hazard = np.where(
            beyond > 0, by_visit + beyond / rates[1].sum(axis=0), chance / rates[0].sum(axis=0)
        )
        happens = self.recorded(self.inverse_baseline(hazard, shape))
        shares = np.where(beyond > 0, rates[1], rates[0]).cumsum(axis=0)
        cause = (shares < generator.random(count) * shares[-1]).sum(axis=0)

        lost = np.inf
        if self.censoring_rate:
            lost = self.recorded(
                np.minimum(generator.exponential(1 / self.censoring_rate, count), 3)
            )
        start = np.zeros(count)
        if self.delayed:
            start = self.recorded(np.maximum(generator.uniform(-0.4, 0.6, count), 0))
        if self.early_death:
            start = np.maximum(start, self.recorded(np.array(0.1)))
        time, cause = np.minimum(happens, lost), np.where(happens <= lost, cause, -1)
        spells = (
            (first, start, np.minimum(time, visit), np.where(time <= visit, cause, -1)),
            (later, np.maximum(start, visit), time, cause),
        )
        rows = pl.concat(
            features.with_columns(
                id=np.arange(count), start=since, time=until, cause=how, weight=1.0
            )
            for features, since, until, how in spells
        )
        return rows.filter(pl.col("start") < pl.col("time")).sort("id", "start")

    def _uniforms(self, count, generator):
        """Those of a cluster are alike, and yet each is uniform, so the true curves stay true."""
        shared = generator.normal(size=count)[np.arange(count) // self.cluster_size]
        normal = 0.6 * shared + 0.8 * generator.normal(size=count)
        return np.array([math.erfc(z / math.sqrt(2)) / 2 for z in normal])

    def _families(self):
        family = pl.format("F{}", pl.col("id") // self.cluster_size)
        return pl.when(pl.col("id") % 10 > 2, self.catch_all).then(pl.lit("none")).otherwise(family)


def _dies_alone(row, time):
    return row.with_columns(id=-1, start=0.0, time=time, cause=0).cast(row.schema)


def _counted(rows):
    """Subjects with the same history become one, with their number as its weight."""
    history = [name for name in rows.columns if name not in ("id", "weight")]
    kinds = rows.group_by("id", maintain_order=True).agg(history)
    kinds = kinds.group_by(history, maintain_order=True).agg(pl.first("id"), count=pl.len())
    counts = kinds.select("id", weight=pl.col("count").cast(pl.Float64))
    return rows.drop("weight").join(counts, on="id", maintain_order="left").select(rows.columns)


def _case_cohort(rows, one_in, generator):
    subjects = rows.unique("id", keep="last", maintain_order=True)
    drawn = generator.binomial(subjects["weight"].cast(pl.Int64), 1 / one_in) * float(one_in)
    weight = pl.when(pl.col("cause") >= 0).then("weight").otherwise(pl.Series(drawn))
    weights = subjects.select("id", weight=weight).filter(pl.col("weight") > 0)
    return rows.drop("weight").join(weights, on="id", maintain_order="left").select(rows.columns)


@dataclass(frozen=True)
class Simulated:
    """Training rows, other rows with outcomes, and new subjects to predict for."""

    design: Design
    seed: int

    @cached_property
    def training(self):
        table = self.design.draw([self.seed, 0])
        if not self.design.outlier:
            return table
        return table.with_columns(
            x=pl.when(pl.int_range(pl.len()) == 7).then(9999.0).otherwise("x")
        )

    @cached_property
    def other(self):
        return replace(self.design, catch_all=False).draw([self.seed, 1])

    @cached_property
    def new(self):
        features = self.design.features(_NEW_SUBJECTS, np.random.default_rng([self.seed, 2]))
        return features.with_columns(total=1.0) if self.design.accumulating else features

    @cached_property
    def outcome(self):
        """The arguments that say how the rows end, and how they count."""
        design = self.design
        options = {"time": "time", "event": "event"}
        if design.causes > 1:
            options["causes"] = CAUSES[: design.causes]
        if design.counts or design.sampled > 1 or design.weightless:
            options |= {"weights": "weight", "robust": design.sampled > 1}
        if "family" in self.training.columns:
            options["cluster"] = "family"
        return options | ({"entry": "start"} if design.has_entry else {})

    @cached_property
    def options(self):
        """The arguments of `fit`."""
        unused = ["id", "start", "time", "event", "weight", "family"]
        missing = (
            "learn" if self.design.blanks else "impute" if self.design.noise_levels else "error"
        )
        return self.outcome | {"id": "id", "features": pl.exclude(unused), "missing": missing}

    @cached_property
    def start(self):
        """The time from which the rows say anything about a curve."""
        return float(self.training.filter(pl.col("id") >= 0)["start"].min())

    @cached_property
    def times(self):
        """Four recorded times within follow-up, and a moment before each."""
        design, since = self.design, self.start - self.design.origin
        at = np.unique(design.recorded(since + np.array([0.15, 0.5, 1.0 - since % 1, 1.25])))
        return design.origin + np.sort(np.concatenate([at - 1e-3, at]))
