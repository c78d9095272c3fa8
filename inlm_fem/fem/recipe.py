"""All that is needed to build a forward model, in a form that can be sent to another process."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator

from inlm_fem.fem.drives import Discretiser
from inlm_fem.fem.equation import Experiment
from inlm_fem.fem.grid import GridSpace
from inlm_fem.fem.grid_model import GridModel
from inlm_fem.fem.model import FormModel
from inlm_fem.fem.parameters import Parameters
from inlm_fem.fem.solvers.linear import TIGHT
from inlm_fem.fem.space import MeshSpace
from inlm_fem.fem.transient.model import TransientModel
from inlm_fem.fem.transient.timeline import Timeline


class ForwardModel(Protocol):
    """Maps the unknowns to the readings."""

    @property
    def solves(self) -> int:
        """The number of PDE solves so far."""

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | LinearOperator]:
        """The readings and their Jacobian."""

    def states(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """The solution at the mesh's points, by the name of the experiment."""


class BuiltModel(ForwardModel, Protocol):
    """What a model finds out about its equation while it is built."""

    motion_count: int  # the entries of x after the parameters': levels or rigid motions
    needs_reaction: bool  # whether only an unknown reaction or transfer keeps u in place


@dataclass(frozen=True, eq=False)
class Recipe:
    """`nodes` brings the mesh, and shares the elements on it with the priors."""

    experiments: tuple[Experiment, ...]
    parameters: Parameters
    nodes: MeshSpace
    order: int = 1
    is_vector: bool = False
    axisymmetric: bool = False
    linear_solver: str = "auto"
    derivative_tolerance: float = TIGHT
    timeline: Timeline | None = None  # where the experiments have storage

    def build(self) -> BuiltModel:
        if isinstance(self.nodes, GridSpace):
            return GridModel(
                self.nodes, self.experiments, self.parameters, self.derivative_tolerance
            )
        elements = self.nodes.elements(self.order, self.is_vector)
        if self.timeline:
            options = self.axisymmetric, self.linear_solver, self.derivative_tolerance
            return TransientModel(
                elements, self.experiments, self.parameters, self.timeline, *options
            )
        drives = list(
            map(Discretiser(elements, self.parameters, self.axisymmetric), self.experiments)
        )
        # Our multigrid knows nothing of rigid motions.
        method = "direct" if self.is_vector and self.linear_solver == "auto" else self.linear_solver
        show, tolerance = elements.at_mesh_points, self.derivative_tolerance
        return FormModel(elements, drives, self.parameters, show, method, tolerance)
