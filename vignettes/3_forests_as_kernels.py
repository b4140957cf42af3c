# %% [markdown]
# # Forests as kernels
#
# Which of a breast cancer patient's features should decide who resembles her? Euclidean distance
# gives age as much say as the number of involved nodes. A forest learns from the outcomes: two
# patients are near if its trees often put them in the same leaf. A learned distance does so too,
# and can be written down.

# %%
import matplotlib.pyplot as plt
import polars as pl

import survneighbors as sn

pl.Config(tbl_cols=-1, tbl_rows=12, tbl_width_chars=110, float_precision=4)

patients = sn.datasets.gbsg2().with_row_index("patient")
outcome = {"time": "time", "event": "cens", "id": "patient"}
forest = patients.pipe(sn.fit, sn.ForestKernel(), **outcome)
knn = patients.pipe(sn.fit, sn.KNN(kernel="triangle"), **outcome)
learned = patients.pipe(sn.fit, sn.KNN(kernel="triangle", metric="learned"), **outcome)
print(forest)

# %% [markdown]
# We hold no rows out. Called without a table, `neighbors` leaves each patient out of her own
# neighborhood, and the scores below come from cross-validation.
#
# ## What the forest matches on
#
# For each feature, we ask how many percentiles a neighbor lies from her patient, on average.
# Two patients taken at random lie about 33 apart.

# %%
features = ["pnodes", "progrec", "age", "tsize", "estrec"]
ranks = patients.select("patient", pl.col(features).rank() / pl.len() * 100)


def matching(name, model):
    gaps = [(pl.col(f) - pl.col(f"{f}_right")).abs().dot("weight") / len(ranks) for f in features]
    return (
        model.neighbors()
        .join(ranks, on="patient")
        .join(ranks, left_on="neighbor", right_on="patient")
        .select(pl.lit(name).alias("model"), *gaps)
    )


models = {"k-NN": knn, "forest": forest, "learned k-NN": learned}
print(pl.concat(matching(name, model) for name, model in models.items()))

# %% [markdown]
# The forest's neighbors are closer in nodes and in progesterone receptor, and it lets age go. The
# learned distance does the same, and says so: these are the weights of the standardized features,
# after that of the risk itself.

# %%
print(learned.feature_weights())

# %% [markdown]
# A forest spreads its weight over most of the table, while k-NN has k rows to show. These are the
# first patient's nearest among the other patients, with her own values on top.

# %%
first, others = patients.head(1), patients.slice(1)
sn.plot.neighbors(others.pipe(sn.fit, learned.method, **outcome), first, most=12).set(
    xlabel="Days since surgery"
)
plt.show()

# %% [markdown]
# ## Permutation importance
#
# Shuffling a feature among the patients breaks its link with the outcome. The rise in IBS tells
# how much the model leaned on it.

# %%
sn.plot.importance(forest.importance())
plt.show()

# %% [markdown]
# The nodes and the progesterone receptor lead. This describes the model, not the disease: a
# feature can look idle because another carries the same information, as age does for menopause.
#
# ## Calibration
#
# Of the patients who are given a 60% chance at three years, do 60% get there?

# %%
sn.plot.calibration(forest.calibration(t=1095))
plt.show()

# %% [markdown]
# Each fifth of the patients fares as predicted, within its interval. That is a statement about
# groups: a model that gave everyone the overall curve would be well calibrated too.
#
# ## Adjusted neighbors
#
# Even a forest's neighbors are not the patient's twins. A woman with very many involved nodes has
# few equals, so most of her neighbors are better off than she is, and their curve is too hopeful.
# With `adjust="cox"`, a Cox model of all patients says how each neighbor's risk compares with hers.
# The neighbors' events are then counted against that relative risk.

# %%
adjusted = patients.pipe(sn.fit, sn.ForestKernel(adjust="cox"), **outcome)
patient = patients.head(1).drop("patient").with_columns(pnodes=30)
print(
    adjusted.neighbors(patient, top=5, with_rows=True).select(
        "neighbor", "weight", "relative_risk", "pnodes", "time", "cens"
    )
)
pl.concat(
    model.curves(patient).select(pl.lit(name).alias("neighbors"), "time", "survival")
    for name, model in (("plain", forest), ("adjusted", adjusted))
).pipe(sn.plot.curves).set(xlabel="Days since surgery")
plt.show()

# %% [markdown]
# This made-up patient has 30 nodes. Most of her neighbors have fewer, and a relative risk below 1,
# so the adjusted curve lies lower. It now rests on the Cox model as well as on the neighbors.
# `adjust="boosted"` learns the relative risk with trees instead.
#
# ## What `Auto` does
#
# No one method wins on every table, so the default takes a weighted mean of a few curves: an
# adjusted forest kernel, a plain one, k-NN, and a boosted Cox model. Where the features may be
# noise, the overall curve joins them. The shares are fitted on predictions that never saw the row.

# %%
auto = patients.pipe(sn.fit, **outcome)
print(auto.selection)

# %% [markdown]
# `auto.neighbors` gives the rows behind all members but the last. That one comes from a
# formula fitted to all rows, and has no neighbors. If every part of the curve must rest on rows
# that you can name, use the learned distance.
#
# Is the blend better than plain k-NN? It tuned itself on these rows, so here we do hold some out.
# `sn.contrast` pairs the two models' errors patient by patient.

# %%
train, test = sn.split(patients)
rivals = {
    "Auto": train.pipe(sn.fit, **outcome),
    "k-NN": train.pipe(sn.fit, sn.KNN(kernel="triangle"), **outcome),
}
print(sn.contrast(*rivals.values(), test))

pl.concat(
    model.brier(test).with_columns(model=pl.lit(name)) for name, model in rivals.items()
).pipe(sn.plot.brier, by="model", reference=rivals["Auto"].brier(test)).set(
    xlabel="Days since surgery"
)
plt.show()

# %% [markdown]
# The blend is ahead on both scores, but both intervals hold 0: 206 patients are too few to be
# sure. The intervals take the training rows as given; `sn.compare` repeats the whole split.
