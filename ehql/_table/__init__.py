"""Checks the caller's table and what is known of it, for any model."""
