"""The values of ``method=``."""
