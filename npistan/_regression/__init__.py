"""The regression ensemble: frequentist estimates of the same effects from the same panel."""
