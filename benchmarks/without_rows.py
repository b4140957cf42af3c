"""A model without rows beside the whole one: IBS on the `survset` tables, and a large file."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import polars as pl

import survneighbors as sn
from benchmarks.measuring import THREADS, seconds, show
from benchmarks.public_tables import load, table_names
from benchmarks.shapes import OUTCOME, Simulation

METHODS = {
    "Auto": sn.Auto(),
    "Cox": sn.Cox(penalty=1),
    "BoostedCox": sn.BoostedCox(),
    "Forest": sn.Forest(),
}
FEWEST_ROWS, MOST_TERMS_FOR_COX, TARGET = 200, 500, 1.005


def ibs_ratios(name):
    if len(table := load(name)) <= FEWEST_ROWS:
        return
    train, test = sn.split(table)
    for label, method in METHODS.items():
        if label == "Cox" and table.shape[1] > MOST_TERMS_FOR_COX:
            continue
        whole = sn.fit(train, method, missing="impute", **OUTCOME)
        ours, theirs = (each.score(test, whole.horizon) for each in (whole.without_rows(), whole))
        ratio = ours["ibs"].item() / theirs["ibs"].item()
        yield {"table": name, "rows": len(table), "method": label, "ratio": ratio}


def large_file():
    whole = sn.fit(Simulation("mixed", 1_000_000, 10, 0).table, threads=THREADS, **OUTCOME)
    new, models = Simulation("mixed", 10_000, 10, 1).table, [whole]
    making = seconds(lambda: models.append(whole.without_rows()), 1)
    with tempfile.TemporaryDirectory() as folder:
        for model, name in zip(models, ("whole", "without rows"), strict=True):
            model.save(path := Path(folder, name))
            yield {
                "model": name,
                "MB": path.stat().st_size / 1e6,
                "loading (s)": seconds(partial(sn.load, path, threads=THREADS)),
                "10,000 predictions (s)": seconds(partial(model.predict, new, [1.0])),
                "IBS": model.score(new, 1.0)["ibs"].item(),
                "making (s)": None if model is whole else making,
            }


def public_tables():
    found = pl.DataFrame([line for name in table_names() for line in ibs_ratios(name)])
    show("IBS over the whole model's", found.pivot("method", index=["table", "rows"]))
    ratio = pl.col("ratio")
    summary = found.group_by("method", maintain_order=True).agg(
        tables=pl.len(),
        geometric_mean=ratio.log().mean().exp(),
        least=ratio.min(),
        most=ratio.max(),
        above_target=(ratio > TARGET).sum(),
    )
    show("In all", summary, digits=4)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sn.SurvivalWarning)
    public_tables()
    show("The default at 1,000,000 rows", list(large_file()), digits=4)
