"""Models without their training rows: coefficients, trees, and sums over many subjects."""
