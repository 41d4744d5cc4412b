"""Holdouts, sensitivity analyses and the design check: suites of fits on one runner."""
