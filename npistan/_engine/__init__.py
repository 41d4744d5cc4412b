"""Sampling from any Stan program. Nothing here knows of epidemics."""
