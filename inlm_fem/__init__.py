"""Nonlinear inverse problems by the inertial Levenberg-Marquardt method."""
