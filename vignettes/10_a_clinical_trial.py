# %% [markdown]
# # A clinical trial, from a Stata file to a paper
#
# Does chemotherapy after surgery for colon cancer prolong life? This vignette makes the figure and
# the tables that a journal would ask for. The trial is that of Moertel et al. (1990), with 929
# patients in three arms. [colon.dta](colon.dta) lies beside this vignette, so run it from that
# folder. It has the deaths of `sn.datasets.colon`, with value labels and one rare level merged.
#
# ## The file
#
# Reading Stata needs the extra `statfiles`. Value labels become categories in the order of their
# codes, so observation comes first and is the reference.

# %%
import matplotlib.pyplot as plt
import polars as pl

import survneighbors as sn

pl.Config(tbl_cols=-1, tbl_rows=20, tbl_width_chars=125, float_precision=3)

trial = sn.read_table("colon.dta")
outcome = {"time": "days", "event": "died"}
print(trial.head(3))

# %% [markdown]
# ## Figure 1: survival by arm

# %%
by_arm = trial.group_by("arm").agg(sn.kaplan_meier(**outcome))
test = trial.select(sn.logrank(**outcome, group="arm"))
sn.plot.curves(by_arm, logrank=test, medians=True).set_xlabel("Days since registration")
plt.show()

print(test.unnest("logrank"))

# %% [markdown]
# ## Table 1: events, medians and follow-up
#
# More than half of the third arm is alive at the end, so it has no median. The restricted mean,
# here the days lived in the first five years, exists for every arm.

# %%
summary = sn.survival_summary(**outcome, horizon=1825)
print(trial.group_by("arm").agg(summary).sort("arm").unnest("survival_summary"))

# %% [markdown]
# ## Table 2: how large is the benefit?
#
# Levamisole alone does nothing that this trial can see. With fluorouracil, it lowers the hazard by
# 31%, and 11 more patients in a hundred are alive after five years.

# %%
print(sn.compare_groups(trial, **outcome, group="arm", t=1825))

# %% [markdown]
# ## A Cox model, and its assumptions
#
# We adjust for what was known at registration. Age gets a spline, so that its effect need not be a
# straight line. The grade is missing for 23 patients, who get a level of their own.

# %%
model = sn.fit(trial, sn.Cox(splines="age"), **outcome, id="id", missing="learn")
print(model.tests().filter(test="proportional_hazards"))
sn.plot.residuals(model.residuals("schoenfeld"), "grade=poor")
plt.show()

# %% [markdown]
# The hazards are not proportional for the grade, for obstruction and for the nodes. A poorly
# differentiated tumor kills early, and says little after two years. None of the three is the
# trial's question, so we make them strata. Each combination then has its own baseline.
#
# ## Table 3 and Figure 2: the adjusted effect

# %%
known = trial.drop_nulls("grade")
method = sn.Cox(strata=["grade", "obstruction", "nodes"], splines="age")
model = sn.fit(known, method, **outcome, id="id")
print(model)
print(model.tests().filter(pl.col("test") != "wald"))
sn.plot.coefficients(model.coefficients())
plt.show()

# %% [markdown]
# This model leaves out the patients without a grade, who would make very small strata. Its hazards
# now pass as proportional, and the benefit stands.
#
# ## Does the benefit differ by sex?
#
# A subgroup question is a question about an interaction. This one was not planned, so its p-value
# is a hint and no more.

# %%
method = sn.Cox(strata=method.strata, splines="age", interactions=[("arm", "sex")])
print(sn.fit(known, method, **outcome, id="id").tests().filter(feature="arm:sex"))

# %% [markdown]
# ## Would a flexible model predict better?
#
# The fair rival of the default is a Cox model with splines. Both are cross-validated on the same
# folds. An interval that holds 0 says that the simpler model is enough.

# %%
rivals = [sn.fit(known, each, **outcome, id="id") for each in (sn.Auto(), sn.Cox(splines="age"))]
print(sn.contrast(*rivals))

# %% [markdown]
# Every table here is a polars table, which `write_csv` saves. To have R confirm the numbers, see
# [`crosscheck` and `crosscheck_groups`](../r.md).
