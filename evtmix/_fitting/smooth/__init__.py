"""Fitting the models whose pieces join smoothly."""
