"""Weibull tails: the late window, the shape, and the curves past follow-up."""
