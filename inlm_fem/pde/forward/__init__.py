"""The equation, its discretisation, and the models that give readings and their Jacobian."""
