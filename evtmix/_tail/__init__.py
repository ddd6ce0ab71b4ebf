"""The far tail, averaged over thresholds."""
