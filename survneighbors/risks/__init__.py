"""Relative risks learned from all rows: boosting, a ridge, splines, and what is made of them."""
