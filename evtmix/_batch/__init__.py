"""Fitting many series at once."""
