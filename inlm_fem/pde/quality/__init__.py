"""Imperfect readings: outliers, copies, rounding, a wrong sigma, and errors of the model."""
