"""Curves, summaries and tests of groups of rows, which need no model."""
