"""Fit results, ensembles and their saved form."""
