# %% [markdown]
# # Does it match R?
#
# You have a five-year estimate for a breast cancer patient, and a colleague who trusts only R.
# Would R give the same number? This page needs R with survival, and rpy2 (`make r`).

# %%
import polars as pl

import r_compat
import survneighbors as sn

pl.Config(tbl_cols=-1, tbl_rows=30, tbl_width_chars=130, fmt_str_lengths=50)

train, test = sn.split(sn.datasets.gbsg2())
outcome = {"time": "time", "event": "cens"}
knn = train.pipe(sn.fit, sn.KNN(k=128, kernel="triangle"), **outcome)
patient, years = test.head(1), [365, 1095, 1825]

# %% [markdown]
# ## One curve, by hand
#
# A prediction is a weighted Kaplan-Meier curve. We hand the patient's neighbors to `survfit`,
# and ask for the same standard errors and intervals that we give.

# %%
neighbors = knn.neighbors(patient).join(train.with_row_index("neighbor"), on="neighbor")
in_r = r_compat.to_r(neighbors)

from rpy2.robjects import r  # noqa: E402 (after to_r, which explains a missing R)

survfit = r("""function(rows) survival::survfit(
    survival::Surv(time, cens) ~ 1, rows, weights = weight, robust = TRUE, conf.type = "log-log")
""")
shown = ["survival", "std_error", "conf_low"]
print(
    knn.curves(patient, years, level=0.95)
    .select("time", *shown)
    .join_asof(r_compat.from_survfit(survfit(in_r)).select("time", *shown), on="time", suffix="_r")
)

# %% [markdown]
# ## Everything, from the raw table
#
# That took our weights on trust. `crosscheck` does not: R scales the features, finds the
# neighbors and applies the kernel itself.

# %%
columns = ["quantity", "reference", "max_difference", "status"]
print(r_compat.crosscheck(knn, test).select(columns))

# %% [markdown]
# ## Forests
#
# Two forests differ by chance, so they are compared in two ways. Given the same bootstrap
# samples and every threshold, ours and randomForestSRC's must be the same trees. With each
# package's defaults, their scores on held-out rows must be close. If a package is not installed,
# its rows say `skipped`.

# %%
forest = train.pipe(sn.fit, sn.Forest(trees=100), **outcome)
print(
    r_compat.crosscheck(forest, test)
    .filter(pl.col("reference").str.contains("randomForestSRC|ranger|survdiff"))
    .select(columns)
)

# %% [markdown]
# ## Our curves in R
#
# `to_survfit` makes an object that R's `summary` and `plot` take as their own.

# %%
print(r["summary"](r_compat.to_survfit(knn, test.head(2)), times=1825))

# %% [markdown]
# Agreement shows that the arithmetic is right. It does not show that the method suits the data:
# R would agree just as closely on a badly chosen k. The deliberate differences from R's defaults
# are listed in [the page on R](../r.md).
