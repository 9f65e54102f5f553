"""Saved fits. docs/file-format.md defines them."""
