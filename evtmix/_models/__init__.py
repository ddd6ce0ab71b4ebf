"""Ways to join bulks and tails."""
