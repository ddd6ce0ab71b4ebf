"""The log-likelihood: its one definition, and the fast paths that equal it."""
