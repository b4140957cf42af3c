"""A model's validation report, as one HTML file."""
