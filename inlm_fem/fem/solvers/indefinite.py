"""How every linear solver says that a matrix is not one it can solve."""

from inlm_fem.support.errors import EvaluationError


class Indefinite(EvaluationError):
    def __str__(self) -> str:
        return (
            "The equation's matrix is not positive definite: the reaction is too negative, "
            "or the coefficients span too many orders of magnitude."
        )
