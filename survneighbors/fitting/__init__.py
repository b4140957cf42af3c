"""From a checked table and a method to a predictor, and the same again on other rows."""
