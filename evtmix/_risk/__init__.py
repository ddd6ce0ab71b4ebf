"""Risk measures, and the distributions that they are taken of."""
