"""The iteration. It imports NumPy and SciPy alone, and knows of no mesh and no network."""
