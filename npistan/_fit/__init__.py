"""Fitting a study, and the result."""
