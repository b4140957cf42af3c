"""Judging a model on rows that it has not seen, and lower bounds that are calibrated on them."""
