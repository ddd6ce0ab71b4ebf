"""The vocabulary that every other layer shares: laws, models, samples and limits."""
