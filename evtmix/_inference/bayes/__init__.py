"""The posterior's priors, density and sampler."""
