"""From columns to latents with their bins and cuts, and back to values."""
