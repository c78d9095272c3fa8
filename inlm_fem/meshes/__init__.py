"""The mesh, its file formats, locating points in it, and VTK output."""
