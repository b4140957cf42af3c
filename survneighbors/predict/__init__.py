"""A model's answers: from a table to queries, and from forecasts to expressions and tables."""
