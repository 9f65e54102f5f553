"""What a fit holds, and how it describes itself."""
