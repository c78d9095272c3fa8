"""Forward models on scikit-fem, with their observations, priors and linear solvers."""
