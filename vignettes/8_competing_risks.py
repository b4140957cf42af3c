# %% [markdown]
# # Competing risks
#
# Monoclonal gammopathy is harmless in itself, but it can progress to a plasma cell malignancy. What
# is a patient's chance of that? The patients are old, and most die of something else first. Death
# is a competing risk: after it, progression can no longer happen.

# %%
import matplotlib.pyplot as plt
import polars as pl

import survneighbors as sn

pl.Config(tbl_cols=-1, tbl_rows=12, tbl_width_chars=110, float_precision=3)

patients = sn.datasets.mgus2().select(
    "age",
    "sex",
    "hgb",
    "mspike",
    years=pl.col("ptime") / 12,
    outcome=pl.when(pstat=1)
    .then(pl.lit("progression"))
    .when(death=1)
    .then(pl.lit("death"))
    .otherwise(pl.lit("censored")),
)
causes = ["progression", "death"]
print(patients["outcome"].value_counts(sort=True))

# %% [markdown]
# ## How 1 − Kaplan-Meier misleads
#
# It is tempting to censor the deaths and report 1 − Kaplan-Meier. But censoring means that a
# patient could still progress unseen, and the dead cannot. The Aalen-Johansen estimator gives the
# cumulative incidence, which is the share of patients who really progress.

# %%
progressed = pl.col("outcome") == "progression"
naive = patients.select(sn.kaplan_meier("years", progressed)).unnest("kaplan_meier")
both = patients.select(sn.aalen_johansen("years", "outcome", causes)).unnest("aalen_johansen")

ax = sn.plot.incidences(both, cause="progression")
ax.lines[0].set_label("Aalen-Johansen")
ax.step(naive["time"], 1 - naive["survival"], where="post", label="1 − Kaplan-Meier")
ax.set(xlabel="Years since diagnosis", xlim=(0, 30), ylim=(0, 0.45))
ax.legend(frameon=False)
plt.show()

# %% [markdown]
# After 25 years the naive curve is more than twice the real share.
#
# ## A prediction for each patient
#
# Pass `causes=` to `sn.fit`. A patient's chances of the two causes and of neither sum to 1.

# %%
train, test = sn.split(patients)
outcome = {"time": "years", "event": "outcome", "causes": causes, "missing": "impute"}
model = train.pipe(sn.fit, **outcome)
two = pl.DataFrame({"age": [55, 85], "sex": "F", "hgb": 13.0, "mspike": 2.0})
print(
    two.with_columns(
        progression=model.incidence(10, cause="progression"),
        death=model.incidence(10, cause="death"),
        neither=model.survival(10),
    )
)
sn.plot.incidences(model.incidences(two.head(1))).set(xlabel="Years since diagnosis")
plt.show()

# %% [markdown]
# ## Hazards are not chances
#
# A Cox model has a hazard ratio for each cause. Age raises the hazard of progression a little,
# and that of death much more. That is why the two women above have about the same chance of
# progressing within ten years: the older one is likely to die first.

# %%
sn.plot.coefficients(train.pipe(sn.fit, sn.Cox(), **outcome).coefficients())
plt.show()

# %% [markdown]
# ## Scores
#
# Each cause gets its own scores. Progression is rare, so its IBS is small for any model. Compare
# it with another model's on the same cause, and never with the IBS of the other cause.

# %%
print(model.score(test))
