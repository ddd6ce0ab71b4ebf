"""How each kind of bulk is estimated, between thresholds or alone."""
