"""The log-rank test and a stratified Cox fit, beside R's survival in the same run."""

import subprocess
import tempfile

import numpy as np
import polars as pl

import survneighbors as sn
from benchmarks.measuring import THREADS, seconds, show

ROWS, FEATURES = 1_000_000, [f"x{at}" for at in range(10)]
IN_R = f"""
library(survival)
names <- c("time", "event", "arm", "site", {", ".join(map(repr, FEATURES))})
rows <- setNames(as.data.frame(matrix(readBin(commandArgs(TRUE), 0, 14 * {ROWS}), {ROWS})), names)
rows[3:4] <- lapply(rows[3:4], factor)
best <- function(work) min(replicate(2, system.time(found <<- work())[["elapsed"]]))
cat(best(function() survdiff(Surv(time, event) ~ arm, rows)), found$chisq, "")
cat(best(function() survdiff(Surv(time, event) ~ arm + strata(site), rows)), found$chisq, "")
formula <- Surv(time, event) ~ {" + ".join(FEATURES)} + strata(site)
cat(best(function() coxph(formula, rows)), coef(found)[1])
"""


def table(tied):
    generator = np.random.default_rng(0)
    x, (arm, site) = (
        generator.normal(size=(10, ROWS)),
        generator.integers([[3], [20]], size=(2, ROWS)),
    )
    event = generator.exponential(np.exp(-0.2 * x.sum(axis=0) - 0.01 * arm - 0.05 * site))
    time = np.minimum(event, generator.exponential(2, ROWS))
    outcome = {"time": np.ceil(365 * time) if tied else time, "event": time == event}
    return pl.DataFrame(outcome | {"arm": arm, "site": site} | dict(zip(FEATURES, x, strict=True)))


def compare(tied):
    rows, outcome = table(tied), {"time": "time", "event": "event"}

    def test(**options):
        return rows.select(sn.logrank(**outcome, group="arm", **options)).item()["statistic"]

    def cox():
        model = sn.fit(rows, sn.Cox(strata="site"), **outcome, features=FEATURES, threads=THREADS)
        return model.coefficients()["coefficient"][0]

    with tempfile.NamedTemporaryFile() as file:
        rows.cast(pl.Float64).to_numpy().T.tofile(file.name)
        answers = subprocess.check_output(["Rscript", "-e", IN_R.strip(), file.name]).split()
    work = {"log-rank": test, "with 20 strata": lambda: test(strata="site"), "Cox": cox}
    for (name, each), (theirs, figure) in zip(
        work.items(), np.array(answers, float).reshape(3, 2), strict=True
    ):
        gap, ours = abs(each() / figure - 1), seconds(each, 2)
        times = {"ours": ours, "R": theirs, "ratio": ours / theirs, "relative gap": f"{gap:.0e}"}
        yield {"times": "in days" if tied else "distinct", "work": name, **times}


if __name__ == "__main__":
    show(f"Seconds for {ROWS:,} rows", [*compare(False), *compare(True)], 2)
