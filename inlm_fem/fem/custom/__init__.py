"""A user's own form on a scikit-fem basis: any element, with derivatives by a complex step."""
