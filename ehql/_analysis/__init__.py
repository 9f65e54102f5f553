"""What is learned from a fit: pooled estimates, predictive checks and tipping points."""
