"""Models of the log relative risk, fitted to all rows by the partial likelihood."""
