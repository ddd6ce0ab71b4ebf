"""Models for the middle of the data."""
