"""Grids of assumed values, and tipping points."""
