"""How often the 95% interval of `expected_events` holds the count that is then seen.

Subjects join over two years. Each model is fitted to 1,000 of them at the end of that time. A book
is other subjects who are then still at risk, and its events are counted over the next quarter.
"""

import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import polars as pl

import survneighbors as sn
from benchmarks.measuring import THREADS, show

ROWS, SPAN, FUTURES = 1000, 0.25, 200
METHODS = {
    "Auto": sn.Auto(),
    "Cox": sn.Cox(),
    "KNN": sn.KNN(kernel="triangle"),
    "Forest": sn.Forest(100),
}
SHAPES = np.array([[0.8], [1.4]])


def subjects(count, generator, causes):
    x = generator.normal(size=(5, count))
    table = pl.DataFrame({f"x{at}": values for at, values in enumerate(x)})
    table = table.with_columns(plan=generator.choice(list("abc"), count), value=np.exp(x[3] / 2))
    rates = rates_of(table, causes)
    times = (generator.exponential(size=rates.shape) / rates) ** (1 / SHAPES[:causes])
    tenure = generator.uniform(0, 2, count)
    event = np.where(times.min(axis=0) <= tenure, times.argmin(axis=0) + 1, 0)
    return table.with_columns(time=np.minimum(times.min(axis=0), tenure), event=event)


def rates_of(table, causes):
    x0, x1, x2 = table["x0", "x1", "x2"].to_numpy().T
    effects = [0.6 * x0 + 0.5 * np.abs(x1) + 0.5 * (table["plan"] == "a").to_numpy(), 0.5 * x2]
    return 0.3 * np.exp(effects[:causes])


def true_risks(book, causes, span, since):
    """Of the first cause, by the midpoint rule."""
    times = since[:, None] + np.linspace(0, span, 41)
    hazards = rates_of(book, causes)[..., None] * times ** SHAPES[:causes, None]
    rises, total = np.diff(hazards), hazards.sum(axis=0)
    return (-np.diff(np.exp(total[:, :1] - total)) * rises[0] / rises.sum(axis=0)).sum(axis=1)


def one_repeat(case):
    seed, causes = case
    warnings.simplefilter("ignore", sn.SurvivalWarning)
    generator, lines = np.random.default_rng([seed, causes]), []
    train = subjects(ROWS, generator, causes).drop("value")
    active = subjects(20 * ROWS, generator, causes).filter(event=0).head(10 * ROWS)
    usual = {"within": SPAN, "given": "time", "cause": 1}
    books = {
        "a tenth": (active.head(ROWS // 10), usual),
        "as many": (active.head(ROWS), usual),
        "ten times": (active, usual),
        "one plan": (active.filter(plan="a"), usual),
        "value": (active.head(ROWS), usual | {"value": "value"}),
        "new, a year": (active.head(ROWS), {"within": 1.0, "cause": 1}),
        "two years": (active.head(ROWS), usual | {"within": 2.0}),
    }
    options = {"time": "time", "event": "event", "causes": [1, 2][:causes], "tail": "weibull"}
    models = {
        name: sn.fit(train, each, seed=seed, threads=1, **options) for name, each in METHODS.items()
    }
    for title, (book, asked) in books.items():
        since = book["time"].to_numpy() * ("given" in asked)
        risks = true_risks(book, causes, asked["within"], since)
        values = book["value"].to_numpy() if "value" in asked else np.ones(len(book))
        seen = (generator.random((FUTURES, len(book))) < risks) @ values
        for name, model in models.items():
            _, _, low, high = model.expected_events(book, **asked).row(0)
            found = {
                "held": np.mean((low <= seen) & (seen <= high)),
                "width": (high - low) / seen.mean(),
            }
            lines.append({"method": name, "causes": causes, "book": title, **found})
    return pl.DataFrame(lines)


if __name__ == "__main__":
    cases = [(seed, causes) for causes in (1, 2) for seed in range(int((sys.argv[1:] or [50])[0]))]
    with ProcessPoolExecutor(THREADS, multiprocessing.get_context("spawn")) as pool:
        table = pl.concat(pool.map(one_repeat, cases))
    cell = pl.format("{} ({})", (100 * pl.mean("held")).round(1), pl.mean("width").round(2))
    table = table.group_by("method", "causes", "book", maintain_order=True).agg(cell=cell)
    show(
        "Coverage in % (width over the mean count)",
        table.pivot("book", index=["method", "causes"], values="cell"),
    )
