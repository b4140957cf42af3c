# %% [markdown]
# # A gallery of plots
#
# Each plot takes a table or a model, draws with matplotlib, and returns the axes, which you can
# change. Pass `ax=` to draw into a figure of your own. The patients here are those of a trial in
# colon cancer, in 2 groups and in 12.

# %%
import matplotlib.pyplot as plt
import polars as pl

import survneighbors as sn

YEARS = 365.25
patients = (
    sn.datasets.colon()
    .filter(etype=2)
    .drop_nulls("nodes")
    .select(
        "rx",
        "age",
        "nodes",
        "extent",
        "status",
        sex=pl.col("sex").replace_strict({0: "women", 1: "men"}),
        time=pl.col("time") / YEARS,
    )
    .with_columns(
        older=pl.when(pl.col("age") > 60).then(pl.lit("older")).otherwise(pl.lit("younger"))
    )
    .with_columns(group=pl.concat_str("rx", "sex", "older", separator=", "))
)
outcome = {"time": "time", "event": "status"}
features = ["rx", "sex", "age", "nodes", "extent"]
train, test = sn.split(patients)
model = sn.fit(train, features=features, **outcome)

# %% [markdown]
# ## Curves of groups
#
# The numbers at risk follow the ticks, also when you change those.

# %%
two = patients.group_by("sex").agg(sn.kaplan_meier("time", "status"))
logrank = patients.select(sn.logrank("time", "status", "sex"))
ax = sn.plot.curves(two, logrank=logrank, medians=True)
ax.set(title="Overall survival", xlabel="Years", xlim=(0, 7.5), xticks=[0, 2.5, 5, 7.5])
plt.show()

# %% [markdown]
# With more than six groups, the bands and the numbers at risk are left out.

# %%
twelve = patients.group_by("group").agg(sn.kaplan_meier("time", "status"))
sn.plot.curves(twelve, logrank=patients.select(sn.logrank("time", "status", "group")))
plt.show()

# %% [markdown]
# ## Curves of subjects

# %%
sn.plot.curves(model.curves(test.head(2), level=0.95))
plt.show()

# %%
with_tail = sn.fit(train, sn.Cox(), features=features, tail="weibull", **outcome)
sn.plot.curves(with_tail.curves(test.head(12), [step / 20 for step in range(300)]))
plt.show()

# %% [markdown]
# ## Neighbors, and the choice of their number

# %%
alike = sn.fit(
    train, sn.KNN(kernel=["box", "triangle"], metric="learned"), features=features, **outcome
)
sn.plot.neighbors(alike, test.head(1), most=12)
plt.show()

# %%
sn.plot.selection(alike)
plt.show()

# %%
sn.plot.selection(model)
plt.show()

# %% [markdown]
# ## Competing risks
#
# These are patients with a monoclonal gammopathy, which may progress before they die.

# %%
ended = pl.when(pstat=1).then(pl.lit("progression")).when(death=1).then(pl.lit("death"))
mgus = sn.datasets.mgus2().with_columns(
    end=ended.otherwise(pl.lit("censored")),
    age_from=(pl.col("age").clip(50, 83) - 50) // 3 * 3 + 50,
)
incidence = sn.aalen_johansen("ptime", "end", ["progression", "death"])
sn.plot.incidences(mgus.select(incidence))
plt.show()

# %%
by_sex, any_end = mgus.group_by("sex"), sn.kaplan_meier("ptime", pl.col("end") != "censored")
sn.plot.incidences(by_sex.agg(incidence), cause="death", at_risk=by_sex.agg(any_end))
plt.show()

# %%
sn.plot.incidences(mgus.group_by("age_from").agg(incidence), cause="death")
plt.show()

# %% [markdown]
# ## Cox's model

# %%
cox = sn.fit(train, sn.Cox(splines="nodes"), features=["sex", "age", "nodes"], **outcome)
sn.plot.coefficients(cox.coefficients())
plt.show()

# %%
by_group = sn.fit(train, sn.Cox(), features=["group", "nodes"], **outcome)
sn.plot.coefficients(by_group.coefficients())
plt.show()

# %%
sn.plot.residuals(with_tail.residuals("schoenfeld"))
plt.show()

# %% [markdown]
# ## Explanations

# %%
sn.plot.explain(model.explain(test.sort("nodes").tail(1), t=5))
plt.show()

# %%
sn.plot.importance(model.importance(test))
plt.show()

# %% [markdown]
# All features share one scale, so a weak effect looks weak.

# %%
_, axes = plt.subplots(1, 3, figsize=(8, 3.2), layout="constrained")
for ax, feature in zip(axes, ["nodes", "age", "sex"], strict=True):
    sn.plot.effects(model.effects(test, feature, t=5), ax=ax)
plt.show()

# %%
sn.plot.effects(by_group.effects(test, "group", t=5))
plt.show()

# %% [markdown]
# ## Scores

# %%
models = {"default": model, "Cox": cox}
scores = [each.brier(test).with_columns(model=pl.lit(name)) for name, each in models.items()]
sn.plot.brier(pl.concat(scores), by="model", reference=model.brier(test))
plt.show()

# %%
by_k = [sn.fit(train, sn.KNN(k), features=features, **outcome) for k in range(10, 250, 20)]
areas = [each.auc(test, [1, 2, 3, 4, 5]).with_columns(k=each.method.k) for each in by_k]
sn.plot.auc(pl.concat(areas), by="k")
plt.show()

# %%
methods = [sn.Cox(), sn.KNN(), sn.Forest(100)]
sn.plot.comparison(sn.compare(patients, methods, repeats=5, features=features, **outcome))
plt.show()

# %% [markdown]
# ## Calibration and decisions

# %%
sn.plot.calibration(model.calibration(test, t=5))
plt.show()

# %%
risks = test.with_columns(risk=1 - model.survival(5))
sn.plot.calibration_curve(risks, risk="risk", t=5, **outcome)
plt.show()

# %%
thresholds = [percent / 100 for percent in range(5, 65)]
benefits = [
    sn.net_benefit(
        risks.filter(sex=sex), risk="risk", t=5, thresholds=thresholds, **outcome
    ).with_columns(sex=pl.lit(sex))
    for sex in ("men", "women")
]
sn.plot.net_benefit(pl.concat(benefits), by="sex")
plt.show()
