"""All that is needed to build a forward model, in a form that can be sent to another process."""

from dataclasses import dataclass

from inlm_fem.fem.equation import Equation
from inlm_fem.fem.fem import FiniteElementModel
from inlm_fem.fem.grid import GridSpace
from inlm_fem.fem.grid_model import GridModel
from inlm_fem.fem.solvers.linear import TIGHT
from inlm_fem.fem.space import ParameterSpace
from inlm_fem.pde.inverse import ForwardModel


@dataclass(frozen=True, eq=False)
class Recipe:
    equation: Equation
    space: ParameterSpace
    order: int = 1
    linear_solver: str = "auto"
    derivative_tolerance: float = TIGHT

    def build(self) -> ForwardModel:
        if isinstance(self.space, GridSpace):
            return GridModel(self.space, self.equation, self.derivative_tolerance)
        return FiniteElementModel(
            self.equation,
            self.space,
            order=self.order,
            linear_solver=self.linear_solver,
            derivative_tolerance=self.derivative_tolerance,
        )
