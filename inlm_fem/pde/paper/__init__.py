"""The paper's PDE experiment and its claims."""
