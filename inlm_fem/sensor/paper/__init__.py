"""The paper's sensor experiment."""
