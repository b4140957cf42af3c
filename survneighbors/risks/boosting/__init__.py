"""Histogram boosting of the Cox loss."""
