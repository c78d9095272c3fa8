"""A reader for each family of mesh formats."""
