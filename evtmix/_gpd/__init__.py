"""One GPD tail: its likelihood, its search, and its posterior averaged over thresholds."""
