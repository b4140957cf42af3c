# %% [markdown]
# # Forests as kernels
#
# Which of a breast cancer patient's features should decide who resembles her? Euclidean distance
# gives age as much say as the number of involved nodes. A forest learns from the outcomes: two
# patients are near if its trees often put them in the same leaf.

# %%
import matplotlib.pyplot as plt
import polars as pl

import survneighbors as sn

pl.Config(tbl_cols=-1, tbl_rows=12, tbl_width_chars=110, float_precision=4)

patients = sn.datasets.gbsg2().with_row_index("patient")
outcome = {"time": "time", "event": "cens", "id": "patient"}
forest = patients.pipe(sn.fit, sn.ForestKernel(), **outcome)
knn = patients.pipe(sn.fit, sn.KNN(kernel="triangle"), **outcome)
print(forest)

# %% [markdown]
# We hold no rows out. Called without a table, a model predicts each training row from the trees
# that never saw it, or from its neighbors other than itself.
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


print(pl.concat([matching("forest", forest), matching("k-NN", knn)]))

# %% [markdown]
# The forest's neighbors are closer in nodes and in progesterone receptor, and it lets age go.
#
# ## Importance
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
# ## What `Auto` does
#
# No one method wins on every table, so the default takes a weighted mean of four curves: a forest
# kernel, k-NN, k-NN with each feature scaled by its effect in a Cox model, and that Cox model.
# The shares are fitted on leave-one-out IBS, and pulled towards equal on small tables.

# %%
auto = patients.pipe(sn.fit, **outcome)
print(auto.selection)

# %% [markdown]
# `auto.neighbors` gives the rows behind the first three members. The Cox share comes from a
# formula fitted to all rows, and has no neighbors.
#
# Is the blend better than k-NN? It tuned itself on these rows, so here we do hold some out.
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
).pipe(sn.plot.brier, by="model").set(xlabel="Days since surgery")
plt.show()

# %% [markdown]
# The blend is ahead on both scores, but both intervals hold 0: 206 patients are too few to be
# sure. The intervals take the training rows as given; `sn.compare` repeats the whole split.
