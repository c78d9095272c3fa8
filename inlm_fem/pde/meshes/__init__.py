"""Meshes: their cells, topology, refinement, and the location of points in them."""
