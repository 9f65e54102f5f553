"""Analyses of a finished fit."""
