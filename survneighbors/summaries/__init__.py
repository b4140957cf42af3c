"""Estimates and scores that need no model, as polars expressions and tables."""
