# %% [markdown]
# # The paper, reproduced
#
# Chen (2019), *Nearest Neighbor and Kernel Survival Analysis*, makes two kinds of claim: that
# these estimators compete with Cox models and forests on real tables, and that their error falls
# at a known rate. Do we find the same?
#
# ## The study
#
# We take gbsg2 with the paper's coding. With this seed, `sn.compare` makes the paper's ten 70/30
# splits, and each method is tuned by five-fold cross-validation inside each.

# %%
import matplotlib.pyplot as plt
import numpy as np
import polars as pl

import survneighbors as sn

pl.Config(tbl_cols=-1, tbl_rows=12, tbl_width_chars=110, float_precision=4)

patients = sn.datasets.gbsg2().with_columns(
    pl.col("horTh") == "yes",
    pl.col("menostat") == "Post",
    pl.col("tgrade").replace_strict({"I": 0, "II": 1, "III": 2}),
)
methods = {
    "Cox": sn.Cox(),
    "k-NN": sn.KNN(),
    "k-NN triangle": sn.KNN(kernel="triangle"),
    "k-NN triangle, l1": sn.KNN(kernel="triangle", metric="manhattan"),
    "kernel triangle": sn.Kernel(empty="one"),
    "random survival forest": sn.Forest.paper_grid(),
    "adaptive kernel": sn.ForestKernel.paper_grid(),
}
scores = patients.pipe(
    sn.compare, methods, time="time", event="cens", seed=2090429699, criterion="concordance"
)
print(scores.group_by("method", maintain_order=True).agg(pl.mean("concordance", "ibs")))
sn.plot.comparison(scores)
plt.show()

# %% [markdown]
# As in the paper, the two forest methods lead on this table, and plain k-NN comes last. The boxes
# overlap, and the ten splits share most of their rows, so they are not ten experiments.
# `survneighbors study` runs all 39 methods on all three tables;
# [the page on the paper](../paper.md) sets its results beside the published ones.
#
# ## The rate
#
# With one feature and a Lipschitz density, the theory takes k ∝ n^(2/3) and promises that the
# largest error over time falls as n^(−1/3), up to a logarithm.

# %%
world = sn.simulate.ExponentialRegression(beta=(2,))
constants = world.constants()
points = world.sample(200, seed=99).select("x1").with_row_index("row")


def largest_error(n, seed):
    method = sn.KNN(k=round(n ** (2 / 3)))
    model = world.sample(n, seed).pipe(sn.fit, method, time="time", event="event")
    return (
        model.curves(points, np.linspace(0, constants.tau, 100))
        .join(points, on="row")
        .group_by("row")
        .agg(error=(pl.col("survival") - world.survival("time")).abs().max())
        .select(n=n, error=pl.mean("error"))
    )


errors = (
    pl.concat(largest_error(n, seed) for n in (1000, 4000, 16000, 64000) for seed in range(4))
    .group_by("n", maintain_order=True)
    .mean()
)
n, error = errors.to_numpy().T
print(f"Measured slope: {np.polyfit(np.log(n), np.log(error), 1)[0]:.3f}")

ax = plt.subplots(figsize=(6.8, 4.2), layout="constrained")[1]
ax.loglog(n, error, "o", label="measured")
ax.loglog(n, error[0] * (n / n[0]) ** (-1 / 3), "--", color="0.6", label="slope −1/3")
ax.set(xlabel="Training rows", ylabel="Largest error over time")
ax.legend(frameon=False)
plt.show()

# %% [markdown]
# ## The bounds
#
# The rate is right, but the constants are made for proofs. Here is the k that guarantees an error
# under 0.1 with 95% probability, and what the k-NN bound says of a table that had a smaller
# error than that above.

# %%
print(f"Sufficient k: {sn.bounds.sufficient_k(epsilon=0.1, theta=0.5, gamma=0.05):,}")
reach = sn.bounds.critical_distance(constants, epsilon=0.1)
try:
    sn.bounds.knn(constants, n=64000, k=1600, epsilon=0.1, mass=2 * reach)
except sn.InputError as refusal:
    print(refusal)

# %% [markdown]
# Use the bounds to see how error scales with rows and dimensions. Choose k by validation.
