# %% [markdown]
# # Customer churn
#
# Who will cancel next quarter, why, and how many in all? And what is a customer worth over three
# years? A classifier would need to know how every story ended. Survival analysis also uses the
# customers who have not left yet.
#
# ## A pandas table of dates and blanks
#
# **These customers are simulated.** Monthly plans and a low rating raise the hazard of canceling,
# and so does skipping the survey. The hazard falls the longer a customer stays.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl

import survneighbors as sn

pl.Config(tbl_cols=-1, tbl_rows=12, tbl_width_chars=110, float_precision=3)

random, count = np.random.default_rng(0), 5000
today, quarter = pd.Timestamp("2025-09-30"), pd.Timedelta(days=90)
customers = pd.DataFrame(
    {
        "plan": random.choice(["monthly", "yearly"], count),
        "rating": np.where(random.random(count) < 0.2, np.nan, random.integers(1, 6, count)),
        "fee": 10.0 * random.integers(1, 20, count),
        "joined": today - pd.to_timedelta(random.integers(1, 730, count), "D"),
    },
    index=pd.Index([f"C{number:04}" for number in range(count)], name="customer"),
)
rate = np.exp(1.0 * (customers["plan"] == "monthly") - 0.3 * customers["rating"].fillna(0)) / 1500
stay = np.ceil(random.weibull(0.8, count) / rate).clip(upper=5000)
fate = customers["joined"] + pd.to_timedelta(stay, "D")
customers["canceled"] = fate.where(fate <= today)
print(customers.head(4))

# %% [markdown]
# `sn.follow_up` turns the dates into days of follow-up and an event flag. A customer without a
# cancellation is censored today. The dates are dropped, since a model must not learn from them:
# whoever joined last month cannot have stayed for a year.
#
# With `missing="learn"`, a blank rating is information. With `tail="weibull"`, curves go on past
# the two years that the table has seen, which the oldest accounts need.

# %%
table = sn.follow_up(customers, start="joined", end="canceled", until=today)
model = sn.fit(table, time="time", event="event", id="customer", missing="learn", tail="weibull")
print(model.score())

# %% [markdown]
# ## Who leaves next quarter?
#
# Someone who has stayed for a year is not a new customer. `given=` is the time already reached, and
# `within=` counts from there. `sn.with_columns` adds the result to the pandas table.

# %%
active = customers[customers["canceled"].isna()].drop(columns="canceled")
active["tenure"] = (today - active["joined"]).dt.days
ahead = {"within": quarter.days, "given": "tenure"}
active = sn.with_columns(active, churn=1 - model.survival(**ahead))
at_most_risk = active.nlargest(5, "churn")
print(at_most_risk.round({"churn": 2}))

# %% [markdown]
# ## Why?
#
# The bars lead from the chance of staying for an average customer of that tenure to this one's.
# The oldest accounts' risks are the least sure, since few customers have come that far.

# %%
sn.plot.explain(model.explain(at_most_risk.head(1), **ahead))
plt.show()

# %% [markdown]
# ## How many in all?
#
# The interval allows for chance and for the error of the fit. With `value=`, the total is the
# monthly revenue that will be lost.

# %%
leavers = model.expected_events(active, **ahead)
revenue = model.expected_events(active, **ahead, value="fee")
print(pl.concat([leavers, revenue]).insert_column(0, pl.Series("total", ["customers", "fees"])))

# %% [markdown]
# ## What is a customer worth?
#
# `rmst` gives the days that a customer is expected to stay in the next three years. Most of those
# lie past the end of follow-up, where the curves are dashed. That part is an assumption, which you
# can [test on your own table](../forecasts.md#past-the-end-of-follow-up).

# %%
days = model.rmst(within=3 * 365, given="tenure")
active = sn.with_columns(active, worth=pl.col("fee") * days / (365 / 12))
print(active.groupby("plan")["worth"].mean().round())

newcomers = {"customer": ["monthly", "yearly"], "plan": ["monthly", "yearly"]}
newcomers |= {"rating": [3, 3], "fee": [100, 100]}
sn.plot.curves(model.curves(newcomers, np.arange(0, 4 * 365, 5)))
plt.show()

# %% [markdown]
# ## What happened
#
# A quarter later, we count who left, and validate the forecast on those 90 days.

# %%
left = fate[active.index] <= today + quarter
for name, total, seen in [
    ("Customers", leavers, left.sum()),
    ("Monthly fees", revenue, active["fee"][left].sum()),
]:
    _, expected, low, high = total.row(0)
    print(f"{name} lost: {seen:,.0f}. Forecast: {expected:,.0f} ({low:,.0f} to {high:,.0f}).")

later = sn.follow_up(active.assign(end=fate), start="joined", end="end", until=today + quarter)
print(model.validate(later, **ahead))

# %% [markdown]
# The list says who is likely to leave. It does not say whom a call or a discount would keep, which
# takes an experiment. With real data, also check that each feature was known on the day of joining.
# Tickets counted over a customer's whole life would leak its length; use
# [start/stop rows](../tables.md#delayed-entry-and-changing-features) for those.
