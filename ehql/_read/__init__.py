"""From data files and aux files to frames and settings."""
