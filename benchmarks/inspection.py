"""What the inspection of a table warns of on public tables, and its share of a default fit's time.

The tables are those of `survset`, and, with R at hand, those of its package survival.
"""

import warnings

import polars as pl

import r_compat
import survneighbors as sn
from benchmarks.measuring import THREADS, seconds, show
from benchmarks.public_tables import load, table_names
from benchmarks.shapes import OUTCOME, Simulation
from survneighbors.table.inspection import table_warnings

# As the help pages describe them: time, event, its value, and further roles or unused columns.
IN_SURVIVAL = {
    "aml": ("time", "status", 1, {}),
    "bladder": ("stop", "event", 1, {"cluster": "id"}),
    "cgd": ("tstop", "status", 1, {"entry": "tstart", "cluster": "id", "drop": ["random"]}),
    "colon": ("time", "status", 1, {"cluster": "id"}),
    "diabetic": ("time", "status", 1, {"cluster": "id"}),
    "flchain": ("futime", "death", 1, {"drop": ["chapter"]}),
    "gbsg": ("rfstime", "status", 1, {"id": "pid"}),
    "heart": ("stop", "event", 1, {"entry": "start", "id": "id"}),
    "kidney": ("time", "status", 1, {"cluster": "id"}),
    "lung": ("time", "status", 2, {}),
    "mgus": ("futime", "death", 1, {"id": "id", "drop": ["pcdx", "pctime"]}),
    "mgus2": ("futime", "death", 1, {"id": "id", "drop": ["ptime", "pstat"]}),
    "myeloid": ("futime", "death", 1, {"id": "id", "drop": ["txtime", "crtime", "rltime"]}),
    "myeloma": ("futime", "death", 1, {"id": "id", "entry": "entry"}),
    "nafld1": ("futime", "status", 1, {"id": "id", "drop": ["case.id"]}),
    "nwtco": ("edrel", "rel", 1, {"id": "seqno"}),
    "ovarian": ("futime", "fustat", 1, {}),
    "pbc": ("time", "status", 2, {"id": "id"}),
    "rats": ("time", "status", 1, {"cluster": "litter"}),
    "retinopathy": ("futime", "status", 1, {"cluster": "id"}),
    "rotterdam": ("dtime", "death", 1, {"id": "pid", "drop": ["rtime", "recur"]}),
    "stanford2": ("time", "status", 1, {"id": "id"}),
    "transplant": ("futime", "event", "ltx", {}),
    "udca1": ("futime", "status", 1, {"id": "id"}),
    "veteran": ("time", "status", 1, {}),
}


def public_tables():
    for name in table_names():
        yield f"survset {name}", load(name), OUTCOME
    try:
        r = r_compat.session.robjects().r
    except r_compat.RUnavailable:
        return
    for name, (time, event, value, roles) in IN_SURVIVAL.items():
        table = r_compat.from_r(r(f"survival::{name}")).drop(roles.get("drop", []))
        options = {role: column for role, column in roles.items() if role != "drop"}
        if "entry" in options:
            table = table.filter(pl.col(options["entry"]) < pl.col(time))
        coding = {} if value == 1 else {"event_value": value}
        yield f"survival {name}", table, {"time": time, "event": event, **coding, **options}


def alarms(table, options):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always", sn.SurvivalWarning)
        sn.fit(table, sn.Forest(1, max_depth=0), missing="learn", **options)
    return [str(each.message) for each in given if each.category is sn.SurvivalWarning]


def share_of_fit(name, table):
    models = []
    fit = seconds(lambda: models.append(sn.fit(table, threads=THREADS, **OUTCOME)), 2)
    training = models[0]._predictor.training
    inspect = seconds(
        lambda: list(table_warnings(training.frame, training.columns, training.sample, named=False))
    )
    return {"table": name, "fit": fit, "inspection": inspect, "share": inspect / fit}


if __name__ == "__main__":
    found = {name: alarms(table, options) for name, table, options in public_tables()}
    print(*(f"{name}: {text}" for name, texts in found.items() for text in texts), sep="\n")
    print(f"{sum(map(bool, found.values()))} of {len(found)} tables draw a warning.")
    tables = {name: load(name) for name in ("GBSG2", "chop")}
    tables["100,000 rows"] = Simulation("mixed", 100_000, 10, 0).table
    show("Time (s)", [share_of_fit(*each) for each in tables.items()], digits=4)
