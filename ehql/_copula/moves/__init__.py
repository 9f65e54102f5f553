"""One module a move of the sampler, with its formula. docs/model.md lists them."""
