"""A weak form becomes a model."""
