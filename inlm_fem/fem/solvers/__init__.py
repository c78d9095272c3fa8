"""Solvers for the sparse linear systems."""
