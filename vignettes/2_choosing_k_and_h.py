# %% [markdown]
# # Choosing k and h
#
# How many patients should stand behind one curve? A few close ones give a noisy curve. Many give
# a steady curve that describes somebody else. We ask this of the 276 complete rows of the Mayo
# Clinic's trial in primary biliary cirrhosis, where the event is death.

# %%
import matplotlib.pyplot as plt
import polars as pl

import survneighbors as sn

pl.Config(tbl_cols=-1, tbl_rows=12, tbl_width_chars=110, float_precision=4)

patients = sn.datasets.pbc().drop_nulls()
outcome = {"time": "time", "event": "status", "event_value": 2, "id": "id"}

# %% [markdown]
# ## The IBS curve
#
# A list gives a parameter's candidates, and leaving out `k` means 4, 8, 16, … One search serves
# them all. Each is scored by its integrated Brier score in five-fold cross-validation.

# %%
knn = patients.pipe(sn.fit, sn.KNN(kernel=["box", "triangle"]), **outcome)
print(knn.selection.sort("ibs").select("k", "kernel", "ibs", "selected").head(5))
sn.plot.selection(knn)
plt.show()

# %% [markdown]
# Noise raises the score on the left, and bias on the right. The triangle kernel suffers less from
# a large k, since the far neighbors count for little. The floor of the curve is wide: the
# candidates next to the winner are nearly as good, and another seed may pick one of them.
#
# `Kernel` fixes the distance h in place of the count. A patient with few others nearby then gets
# few neighbors, or none; `n_effective` shows how many each patient has.

# %%
kernel = patients.pipe(sn.fit, sn.Kernel(), **outcome)
sn.plot.selection(kernel)
plt.show()
print(
    kernel.curves(patients, [1825]).select(
        h=kernel.method.h,
        fewest=pl.min("n_effective"),
        median=pl.median("n_effective"),
        most=pl.max("n_effective"),
    )
)

# %% [markdown]
# At small h the score is flat: nobody has a neighbor there, and all get the overall curve.
#
# ## Alike in what matters
#
# The plain distance gives each of the 17 features the same say, so 16 others drown out bilirubin.
# `metric="learned"` first learns how far each feature moves the risk, and weights it by that. The
# row without a name is the risk itself, which is one more coordinate.

# %%
learned = patients.pipe(sn.fit, sn.KNN(kernel="triangle", metric="learned"), **outcome)
print(learned.feature_weights().head(6))
print(sn.contrast(learned, knn).select("metric", "first", "second", "conf_low", "conf_high"))

# %% [markdown]
# Each fold that chose k learned a distance of its own, so no score has seen its rows' outcomes.
# The learned distance is ahead on both, though 276 patients are too few to be sure. Where most
# features are useless, the learned one has
# [a fraction of the error](../benchmarks.md#the-learned-distance).
#
# Its neighbors are easier to explain, too. We ask for those of a made-up patient.

# %%
patient = patients.head(1).drop("id").with_columns(bili=3.0, edema=0.0, ascites=0)
found = learned.neighbors(patient, top=5, with_rows=True)
print(found.select("neighbor", "weight", "time", "status", "bili", "albumin", "age"))
sn.plot.neighbors(learned, patient, most=15).set(xlabel="Days since registration")
plt.show()

# %% [markdown]
# ## Bias against variance
#
# Real data never show the true curve, so we simulate. For one point we fit 40 training tables,
# and split the error of S(0.5) into its two parts.

# %%
world = sn.simulate.ExponentialRegression(beta=(2, -1))
point = pl.DataFrame({"x1": [0.8], "x2": [0.3]})


def errors(k, seed):
    model = world.sample(1000, seed).pipe(sn.fit, sn.KNN(k), time="time", event="event")
    return point.select(k=k, error=model.survival(0.5) - world.survival(0.5))


print(
    pl.concat(errors(k, seed) for k in (8, 32, 128, 512, 1000) for seed in range(40))
    .group_by("k", maintain_order=True)
    .agg(
        bias=pl.mean("error"),
        spread=pl.std("error"),
        total=(pl.col("error") ** 2).mean().sqrt(),
    )
)

# %% [markdown]
# The spread falls as k grows, the bias rises, and the total is least in between. A confidence
# band measures the spread alone, so it is narrowest just where the curve is most wrong. With
# `bias=True` it is a band for the true curve. Here k is far too large, and only that one holds it.

# %%
too_wide = world.sample(1000, 0).pipe(sn.fit, sn.KNN(900), time="time", event="event")
print(
    pl.concat(
        too_wide.curves(point, [0.5], 0.95, bias=bias).select(
            "survival", "conf_low", "conf_high", bias=bias
        )
        for bias in (False, True)
    ).with_columns(truth=point.select(world.survival(0.5)).item())
)

# %% [markdown]
# ## Marginal and conditional censoring
#
# The Brier score weights each row by one over its chance of not yet being censored. By default
# that chance comes from all rows. `censoring="conditional"` takes it from the row's own
# neighbors, as the paper does.

# %%
local = patients.pipe(sn.fit, sn.KNN(kernel="triangle"), censoring="conditional", **outcome)
print(
    knn.selection.filter(kernel="triangle")
    .select("k", marginal="ibs")
    .join(local.selection.select("k", conditional="ibs"), on="k", maintain_order="left")
)

# %% [markdown]
# With few neighbors the conditional score explodes. If the last of them is censored, the
# estimated chance falls to 0, and the row is weighted by one over `censoring_floor`. With many
# neighbors the two scores agree.
#
# Keep the default unless the features plainly drive censoring, as when younger patients leave for
# a transplant. Either way, the winner's score is a little too good, since it was picked for being
# the lowest. Report `model.score()` instead, which cross-validates the tuning too.
