"""Log-rank trees: the neighborhoods that a forest learns."""
