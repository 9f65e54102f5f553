"""Analyses of the completed tables, pooled by Rubin's rules."""
