"""Observations: how they are read, held and summarised."""
