"""All that knows of clusters."""
