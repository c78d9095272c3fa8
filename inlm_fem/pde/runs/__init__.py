"""What the commands do, as functions: read, solve, write."""
