"""Kernel density estimates as bulks, plain and corrected at a boundary."""
