"""Solvers for the sparse, symmetric positive definite systems of the models and priors."""
