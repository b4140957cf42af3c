"""Comparisons of results with R's. They reach survneighbors through its public API alone."""
