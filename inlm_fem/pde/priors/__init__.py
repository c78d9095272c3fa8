"""Priors, as inner products on the unknown."""
