"""From a checked sample to estimates."""
