"""A fit in words: its summary, a methods paragraph, and the HTML page."""
