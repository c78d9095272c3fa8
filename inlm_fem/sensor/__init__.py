"""The network as a forward model, and its data set."""
