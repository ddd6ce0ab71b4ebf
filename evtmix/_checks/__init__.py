"""Setting a fitted distribution beside its data."""
