"""What ``applies``, ``derived``, ``censored`` and ``rules`` ask of a draw."""
