"""Text, tables, JSON and run folders."""
