# %% [markdown]
# # A first analysis
#
# A woman has had surgery for breast cancer that had reached her lymph nodes. What is her chance
# of five years without a recurrence, and on which patients does that figure rest?
#
# The German Breast Cancer Study Group followed 686 such women. `time` counts days, and `cens`
# is 1 where follow-up ended in a recurrence or death.

# %%
import matplotlib.pyplot as plt
import polars as pl

import survneighbors as sn

pl.Config(tbl_cols=-1, tbl_rows=12, tbl_width_chars=110, float_precision=3)
FIVE_YEARS = 1825

patients = sn.datasets.gbsg2().with_row_index("patient")
print(patients.head(4))

# %% [markdown]
# ## Curves for groups
#
# `sn.kaplan_meier` is an expression, so `group_by` gives a curve for each group.

# %%
(
    patients.group_by("tgrade")
    .agg(sn.kaplan_meier("time", "cens"))
    .explode("kaplan_meier")
    .unnest("kaplan_meier")
    .sort("tgrade", "time")
    .pipe(sn.plot.curves)
    .set(xlabel="Days since surgery", ylabel="Free of recurrence")
)
plt.show()

# %% [markdown]
# The grade matters, but so do the nodes, the size and the receptors. A group that matches a
# patient on all eight features would hold nobody. The way out is to take the patients who are
# *nearest* to her, and to count the nearer ones more.
#
# ## A curve for each patient
#
# We set 30% of the patients aside. `sn.fit` chooses the number of neighbors, k, by
# cross-validation on the others.

# %%
train, test = sn.split(patients, test=0.3, seed=0)
model = train.pipe(sn.fit, sn.KNN(kernel="triangle"), time="time", event="cens", id="patient")
print(model)

# %% [markdown]
# Predictions are expressions too. Here are the test patients with the best and the worst outlook.

# %%
ranked = test.with_columns(five_year=model.survival(FIVE_YEARS)).sort("five_year")
extremes = ranked[[0, -1]]
print(extremes.drop("time", "cens"))

# %%
ax = sn.plot.curves(model.curves(extremes, level=0.95), at_risk=model.risk_sets(extremes))
ax.set(xlabel="Days since surgery", ylabel="Free of recurrence")
plt.show()

# %% [markdown]
# The numbers at risk are sums of kernel weights. Late in follow-up they are small, and the
# curves there rest on very few patients.
#
# ## The patients behind one curve
#
# `neighbors` names the training rows and their weights. `with_rows=True` shows who they are.

# %%
worst = extremes.head(1)
print(
    model.neighbors(worst, top=6, with_rows=True).select(
        "neighbor", "weight", "distance", "age", "tsize", "tgrade", "pnodes", "time", "cens"
    )
)
sn.plot.neighbors(model, worst, most=20).set(xlabel="Days since surgery")
plt.show()

# %% [markdown]
# ## Is it better than one curve for everyone?
#
# With k equal to the number of rows, every patient gets the overall Kaplan-Meier curve. That is
# the baseline to beat. The default method, `sn.Auto`, joins the comparison.

# %%
outcome = {"time": "time", "event": "cens", "id": "patient"}
models = {
    "one curve": train.pipe(sn.fit, sn.KNN(k=len(train)), **outcome),
    "k-NN": model,
    "Auto": train.pipe(sn.fit, **outcome),
}
print(pl.concat(m.score(test).with_columns(model=pl.lit(name)) for name, m in models.items()))

# %% [markdown]
# Concordance is the share of pairs that a model puts in the right order; 0.5 is a coin toss.
# IBS is the mean squared error of the curves up to the horizon; lower is better.
#
# ## What this does not show
#
# - The bands allow for sampling error only. This patient has more involved nodes than most of her
#   neighbors, so her curve is probably too hopeful, and the band does not know that. With
#   `bias=True` it would.
# - Changing `horTh` in a row and predicting again does not give the effect of the therapy. It
#   gives the outcomes of similar patients who happened to have it.
# - The patients were enrolled in the 1980s, and treatment has changed.
