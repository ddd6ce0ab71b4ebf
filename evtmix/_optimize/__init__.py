"""Optimisers, and the parameter transforms that they move in."""
