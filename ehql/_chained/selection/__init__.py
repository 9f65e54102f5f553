"""Known figures, and the tilt that meets them."""
