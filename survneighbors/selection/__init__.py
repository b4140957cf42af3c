"""Scoring candidates on rows that they have not seen."""
