"""The bootstrap and the posterior."""
