"""The Markov chain: one module a move, and the loop that sizes a run."""
