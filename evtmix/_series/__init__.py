"""Values in their order in time: clusters of extremes, the extremal index, and blocks."""
