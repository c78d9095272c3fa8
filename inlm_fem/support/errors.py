"""The two exceptions that cross the package's layers."""


class InputError(ValueError):
    """Something the user gave is wrong. The message names the file, row or key, and the fix."""


class EvaluationError(ArithmeticError):
    """A model cannot be evaluated at this point. At a trial point, the step is rejected."""
