"""Completed tables and draws, for the caller and for other programs."""
