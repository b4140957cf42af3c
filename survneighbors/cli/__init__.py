"""The `survneighbors` command."""
