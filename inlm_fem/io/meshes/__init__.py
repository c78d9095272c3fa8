"""From a user's mesh file to a checked mesh."""
