"""Encoding: from a table to bins and cuts, and from latents back to values."""
