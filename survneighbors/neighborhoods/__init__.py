"""Which training rows are near a query, and how much each counts."""
