"""A study as one immutable value: data, model, priors, effects and sampler."""
