"""Sensitivity grids. Each turns a study into analyses, and each condition is one change."""
