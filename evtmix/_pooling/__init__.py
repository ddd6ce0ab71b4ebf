"""A prior on the shape of a tail, learnt from many series."""
