"""What follows a fit: the coverage of `validate` and `lower_bound`, and the time of each step."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import survneighbors as sn
from benchmarks.measuring import seconds, show
from benchmarks.shapes import OUTCOME

COHORTS, ROWS, TRUTH_ROWS, BOUND_FITS = 1000, 1000, 1_000_000, 20


def cohort(rows, seed, competing):
    """The predictions are too high and too extreme, so that no measure lies at its limit."""
    generator = np.random.default_rng(seed)
    x = generator.normal(size=rows)
    rates = [1 / 2.5, 0.4 * np.exp(0.7 * x), *[0.3 * np.exp(-0.3 * x)] * competing]
    times = np.array([generator.exponential(1 / rate, rows) for rate in rates])
    risk = -np.expm1(-0.55 * np.exp(0.9 * x))
    return pl.DataFrame({"time": times.min(axis=0), "event": times.argmin(axis=0), "risk": risk})


def validated(table, competing):
    causes = {"causes": [1, 2], "cause": 1} if competing else {}
    return sn.validate(table, risk="risk", t=1, **OUTCOME, **causes)


def interval_coverage(competing):
    truth = validated(cohort(TRUTH_ROWS, COHORTS, competing), competing)
    tables = (validated(cohort(ROWS, seed, competing), competing) for seed in range(COHORTS))
    held = [truth["estimate"].is_between(each["conf_low"], each["conf_high"]) for each in tables]
    return dict(zip(truth["measure"], 100 * np.mean(held, axis=0), strict=True))


def log_normal(rows, seed, follow_up):
    """Cox's model is wrong for these times, in their center and in their spread."""
    generator = np.random.default_rng(seed)
    x = generator.normal(size=(3, rows))
    truth = np.exp(
        x[0] ** 2 / 2 + x[1] / 2 + np.where(x[0] > 0, 0.4, 1.2) * generator.normal(size=rows)
    )
    end = follow_up * generator.uniform(size=rows)
    table = pl.DataFrame(x.T).with_columns(time=np.minimum(truth, end), event=truth <= end)
    return table, truth


def bound_coverage(method, follow_up):
    new, truth = log_normal(10_000, BOUND_FITS, follow_up)
    tables = (log_normal(1500, seed, follow_up)[0] for seed in range(BOUND_FITS))
    bounds = (new.select(sn.fit(each, method, **OUTCOME).lower_bound()) for each in tables)
    covered = [100 * np.mean(each.to_series().to_numpy() <= truth) for each in bounds]
    line = {"method": type(method).__name__, "censored": 100 * (1 - new["event"].mean())}
    return line | {"mean": np.mean(covered), "least": min(covered), "most": max(covered)}


def timings():
    train, test = sn.split(sn.datasets.gbsg2())
    model, large = sn.fit(train, time="time", event="cens"), cohort(100_000, 0, True)
    with tempfile.TemporaryDirectory() as folder:
        return {
            "validate, 100,000 rows": seconds(lambda: validated(large, True)),
            "explain, one row": seconds(lambda: model.explain(test[0], 1095)),
            "report": seconds(lambda: model.report(test, Path(folder) / "report.html")),
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore", sn.SurvivalWarning)
    show("Seconds", [timings()], digits=2)
    covered = pl.DataFrame([interval_coverage(False), interval_coverage(True)])
    names = ["one event", "competing causes"]
    show("Coverage (%)", covered.transpose(include_header=True, column_names=names), digits=1)
    methods = sn.Cox(), sn.KNN(), sn.Auto()
    lines = [bound_coverage(method, follow_up) for method in methods for follow_up in (30, 2)]
    show("Coverage of the lower bound at level 0.9 (%)", lines, digits=1)
