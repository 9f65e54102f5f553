"""Runs any model's chains until they have converged."""
