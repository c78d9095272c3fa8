"""From a mesh file to a checked `Mesh`."""
