"""Checks of the model against the data, from a fit's own draws. See docs/checks.md."""
