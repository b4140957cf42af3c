# %% [markdown]
# # External validation
#
# A model of breast cancer recurrence was developed on 2,982 patients in Rotterdam. Can a German
# clinic rely on it? External validation answers that on the 686 patients of a German trial.
#
# ## Two tables with the same meaning
#
# Both tables need the same columns, coded alike. The event is recurrence or death. The German
# trial recorded the tumor's size in millimeters, so we cut it into Rotterdam's classes.

# %%
import matplotlib.pyplot as plt
import polars as pl

import survneighbors as sn

pl.Config(tbl_cols=-1, tbl_rows=12, tbl_width_chars=110, float_precision=3)
FIVE_YEARS = 1825
features = ["age", "meno", "size", "grade", "nodes", "pgr", "er", "hormon"]

rotterdam = sn.datasets.rotterdam().select(
    *features,
    time=pl.when(recur=0, death=1).then("dtime").otherwise("rtime"),
    event=pl.max_horizontal("recur", "death"),
)
size = pl.col("size")
germany = (
    sn.datasets.gbsg()
    .select(*features, time="rfstime", event="status")
    .with_columns(
        size=pl.when(size <= 20)
        .then(pl.lit("<=20"))
        .when(size <= 50)
        .then(pl.lit("20-50"))
        .otherwise(pl.lit(">50"))
    )
)
outcome = {"time": "time", "event": "event"}
whole = rotterdam.pipe(sn.fit, **outcome)

# %% [markdown]
# ## In Rotterdam: check the model, and hand it over
#
# Without a second table, `validate` cross-validates the whole fit. It gives the usual measures for
# the risks at one time, each with a 95% interval.

# %%
print(whole.validate(t=FIVE_YEARS))

# %% [markdown]
# The whole model contains its patients, who may not leave the hospital. `without_rows` keeps only
# coefficients, trees and sums over ten patients or more.
# [Handing a model over](../handing_over.md) says what such a file still reveals.

# %%
whole.without_rows().save("rotterdam.model")

# %% [markdown]
# ## In Germany: discrimination and calibration
#
# The German clinic needs only that file and its own table.

# %%
model = sn.load("rotterdam.model")
print(model.validate(germany, FIVE_YEARS))

# %% [markdown]
# The concordance and the AUC say how well the model ranks the patients. `observed_over_expected`
# says whether its risks are right on average, and the calibration slope whether they are too
# extreme. Both are 1 for a perfect model. The calibration curve shows where any gap lies.

# %%
risks = germany.with_columns(risk=1 - model.survival(FIVE_YEARS))
sn.plot.calibration_curve(risks, risk="risk", t=FIVE_YEARS, **outcome)
plt.show()

# %% [markdown]
# The bars along the bottom show the predicted risks. The curve means little where they are few.
#
# ## Does it hold for everyone?
#
# A model can be right on average, and wrong for a part of the patients. `by=` repeats the measures
# for each value of a column, here the tumor's grade.

# %%
by_grade = model.validate(germany, FIVE_YEARS, by="grade")
print(by_grade.filter(pl.col("measure").is_in(["auc", "observed_over_expected"])))

# %% [markdown]
# The model overstates the risk for grade 1, which no patient in Rotterdam had, and understates it
# for grade 2. With several groups, expect an interval to miss 1 by chance now and then.
#
# ## Would it improve decisions?
#
# Suppose that a clinic offers further therapy above some risk. The decision curve weighs the
# recurrences that this rule catches against the patients that it treats in vain.

# %%
thresholds = [percent / 100 for percent in range(5, 80)]
benefit = sn.net_benefit(risks, risk="risk", t=FIVE_YEARS, thresholds=thresholds, **outcome)
sn.plot.net_benefit(benefit)
plt.show()

# %% [markdown]
# All of these patients had involved nodes, so few have a low risk. At low thresholds the model
# therefore does no better than treating everyone. It helps only at higher ones.
#
# ## Why is this patient's risk high?
#
# `explain` splits the gap between her survival and the average into a part for each feature. The
# parts describe the model. They do not say what would happen if a feature were changed.

# %%
sn.plot.explain(model.explain(risks.sort("risk").tail(1), FIVE_YEARS))
plt.show()

# %% [markdown]
# ## The report
#
# One call writes the validation to an HTML file, which holds no patient's row.

# %%
model.report(
    germany,
    "validation_report.html",
    FIVE_YEARS,
    by="grade",
    title="The Rotterdam model in Germany",
    unit="days",
)

# %% [markdown]
# Here is <a href="validation_report.html">the report</a> that it wrote.
