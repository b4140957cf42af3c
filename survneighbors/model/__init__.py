"""A fitted model: from frames to queries, and from forecasts to expressions and tables."""
