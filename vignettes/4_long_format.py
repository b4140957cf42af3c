# %% [markdown]
# # Long format
#
# A patient with primary biliary cirrhosis comes back every year, and her blood is tested again.
# What do the new values say about her outlook? `pbcseq` has a row for each of 1,945 visits.

# %%
import matplotlib.pyplot as plt
import polars as pl

import survneighbors as sn

pl.Config(tbl_cols=-1, tbl_rows=12, tbl_width_chars=110, float_precision=3)

features = ["age", "bili", "albumin", "protime", "edema"]
visits = sn.datasets.pbcseq().select("id", "day", "futime", "status", *features)
print(visits.filter(id=1))

# %% [markdown]
# ## From visits to start/stop rows
#
# Each visit's values hold until the next visit. `sn.start_stop` writes that as intervals, and
# puts the death, if there was one, on the last.

# %%
rows = visits.pipe(
    sn.start_stop, id="id", visit="day", time="futime", event="status", event_value=2
)
print(rows.filter(id=1))

# %% [markdown]
# A row is at risk on (start, stop] only. With `id`, all of a patient's rows stay together in
# splits, folds and bootstrap samples.

# %%
outcome = {"entry": "start", "time": "stop", "event": "event", "id": "id"}
train, test = sn.split(rows, id="id")
model = train.pipe(sn.fit, **outcome)
print(model)

# %% [markdown]
# ## Two kinds of curve
#
# One row gives the curve for features that never change. A patient's whole history gives the
# curve along that path: it follows the hazard of each visit's values in turn.

# %%
patient = test.filter(pl.col("bili").first().over("id") < 1.5).sort("bili")["id"][-1]
history = test.filter(id=patient)
print(history)

pl.concat(
    model.curves(table).select(pl.lit(name).alias("features"), "time", "survival")
    for name, table in (("as at the first visit", history.head(1)), ("as they changed", history))
).pipe(sn.plot.curves).set(xlabel="Days since enrollment")
plt.show()

# %% [markdown]
# Neither is a forecast that could have been made on day 0. The first assumes that her liver gets
# no worse, and the second uses values that were not yet known. What can be said at a visit is the
# chance of living one more year if things stay as they are:

# %%
print(
    history.select(
        "start",
        "bili",
        "albumin",
        next_year=model.survival(pl.col("start") + 365, given="start"),
    )
)

# %% [markdown]
# ## Do the later visits help?
#
# We rank the test patients at each death, once by their current values and once by those of their
# first visit. Neither ranking looks ahead.

# %%
frozen = rows.with_columns(pl.col(features).first().over("id"))
frozen_train, frozen_test = sn.split(frozen, id="id")
baseline = frozen_train.pipe(sn.fit, **outcome)
concordance = sn.concordance("stop", "event", "risk", entry="start")
print(
    pl.concat(
        [
            test.with_columns(model.risk()).select(concordance, values=pl.lit("current")),
            frozen_test.with_columns(baseline.risk()).select(concordance, values=pl.lit("first")),
        ]
    )
)

# %% [markdown]
# The current values rank better. Part of that is an easier task: a test taken weeks before a
# death says more than one taken years before.
#
# ## Delayed entry
#
# Take age as the time scale. A patient who enrolled at 60 could not have been seen to die at 50,
# so she must not count as at risk then. Forgetting `entry` credits her with those years.

# %%
by_age = visits.filter(day=0).with_columns(
    exit_age=pl.col("age") + pl.col("futime") / 365.25, died=pl.col("status") == 2
)
pl.concat(
    by_age.select(pl.lit(name).alias("entry"), sn.kaplan_meier("exit_age", "died", entry=entry))
    for name, entry in (("ignored", None), ("at enrollment", "age"))
).unnest("kaplan_meier").pipe(sn.plot.curves).set(xlabel="Age")
plt.show()

# %% [markdown]
# Ignoring entry makes the disease look far milder. The honest curve has its own weakness: few
# patients are at risk at the youngest ages, so each death there is a large step that every later
# value inherits.
