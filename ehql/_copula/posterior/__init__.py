"""The kept draws, and what is worked out from them."""
