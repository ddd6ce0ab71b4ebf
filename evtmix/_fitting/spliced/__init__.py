"""Fitting a splice by the profile likelihood of its thresholds."""
