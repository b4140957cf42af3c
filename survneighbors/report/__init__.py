"""A model in words: how it prints, and its validation report."""
