"""The two commands: parse arguments, call a workflow, print."""
