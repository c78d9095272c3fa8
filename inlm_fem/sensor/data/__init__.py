"""Where sensor readings come from."""
