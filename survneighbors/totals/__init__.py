"""Expected events among many subjects, with an interval."""
