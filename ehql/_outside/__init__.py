"""Outside information: `Aux`, and the distributions that it may name."""
