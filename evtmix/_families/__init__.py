"""The adapter to scipy.stats, the builders and the named families."""
