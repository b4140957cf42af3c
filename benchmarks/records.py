"""Milliseconds for one record, with a loaded default of 100,000 rows and 10 features."""

import tempfile
from pathlib import Path

import survneighbors as sn
from benchmarks.measuring import seconds, show
from benchmarks.shapes import OUTCOME, Simulation

if __name__ == "__main__":
    table = Simulation("mixed", 100_000, 10, 0).table
    with tempfile.TemporaryDirectory() as folder:
        sn.fit(table, tail="weibull", **OUTCOME).save(path := Path(folder, "model"))
        model = sn.load(path)
    row, span = table.head(1), {"within": 0.5, "given": "time"}
    record, in_pandas = row.row(0, named=True), row.to_pandas()
    oldest, risk = record | {"time": table["time"].max()}, model.incidence(**span)
    calls = {
        "a polars row, with an expression": lambda: row.select(risk),
        "a dict, with predict": lambda: model.predict(record, **span),
        "the same, in the tail": lambda: model.predict(oldest, **span),
        "a dict, with sn.with_columns": lambda: sn.with_columns(record, risk=risk),
        "a pandas row, with sn.with_columns": lambda: sn.with_columns(in_pandas, risk=risk),
    }
    show(
        "One record",
        [{"call": name, "ms": 1000 * seconds(call, 500)} for name, call in calls.items()],
        2,
    )
    book = table.filter(~table["event"])
    total = seconds(lambda: model.expected_events(book, **span), 1)
    show("A total of all who are at risk", [{"rows": len(book), "seconds": total}], 1)
