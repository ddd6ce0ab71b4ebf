"""The saved form of fits and ensembles."""
