# %% [markdown]
# # Customer churn
#
# Which of today's subscribers are likely to cancel in the next 90 days? A classifier would need to
# know how every story ended. Survival analysis also uses the customers who have not left yet.
#
# ## A pandas table of dates
#
# **These customers are simulated.** Monthly plans and support tickets raise the hazard of
# canceling, and the hazard falls the longer a customer stays.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl

import survneighbors as sn

pl.Config(tbl_cols=-1, tbl_rows=12, tbl_width_chars=110, float_precision=3)

random, count, today = np.random.default_rng(0), 5000, pd.Timestamp("2025-12-31")
customers = pd.DataFrame(
    {
        "plan": random.choice(["monthly", "yearly"], count),
        "tickets": random.poisson(1, count),
        "seats": random.integers(1, 20, count),
        "joined": today - pd.to_timedelta(random.integers(1, 1095, count), "D"),
    },
    index=[f"C{number:04}" for number in range(count)],
)
rate = np.exp(1.2 * (customers["plan"] == "monthly") + 0.4 * customers["tickets"]) / 3000
stay = np.ceil(random.weibull(0.8, count) / rate).clip(upper=2000)
canceled = customers["joined"] + pd.to_timedelta(stay, "D")
customers["canceled"] = canceled.where(canceled <= today)
print(customers.head(4))

# %% [markdown]
# `sn.follow_up` turns the dates into days of follow-up and an event flag. A customer without a
# cancellation is censored today. The dates are dropped, since a model must not learn from them:
# whoever joined last month cannot have stayed for a year.

# %%
table = sn.follow_up(customers, start="joined", end="canceled", until=today)
model = sn.fit(table, time="time", event="event")
print(model.score())
sn.plot.importance(model.importance())
plt.show()

# %% [markdown]
# These scores come from cross-validation. The model finds the two features that matter.
#
# ## New customers
#
# `predict` answers a pandas table with a pandas table, and keeps its index.

# %%
print(model.predict(customers.head(4), [90, 365]).round(2))

# %% [markdown]
# ## Today's customers
#
# Someone who has stayed for a year is not a new customer. `given=` conditions on the time already
# reached. We leave out the oldest accounts, for which the table cannot see 90 days ahead.

# %%
active = (
    table.with_columns(customer=pl.Series(customers.index.tolist()))
    .filter(~pl.col("event"), pl.col("time") < 1000)
    .with_columns(churn=1 - model.survival(pl.col("time") + 90, given="time"))
)
print(active.sort("churn", descending=True).drop("event").head(5))
print(f"Expected cancellations in 90 days: {active['churn'].sum():.0f} of {len(active):,}")

# %% [markdown]
# The list says who is likely to leave. It does not say whom a call or a discount would keep, which
# takes an experiment. With real data, also check that each feature was known on the day of joining.
# Tickets counted over a customer's whole life would leak its length; use
# [start/stop rows](../tables.md#delayed-entry-and-changing-features) for those.
