"""Numerical building blocks that know nothing of families or fits."""
