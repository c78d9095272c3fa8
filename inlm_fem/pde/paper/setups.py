"""The paper's problem twice over: on its own grid, and by finite elements on an irregular mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from inlm_fem.fem.equation import Experiment, Fixed
from inlm_fem.fem.fields import NodeValues, Variable
from inlm_fem.fem.grid import grid_space, stencil_matrix
from inlm_fem.fem.parameters import Parameters
from inlm_fem.fem.recipe import ForwardModel, Recipe
from inlm_fem.fem.space import NodeSpace
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.pde.paper.problem import paper_coefficient, paper_problem, paper_source
from inlm_fem.pde.physics.diffusion import in_body

NOISE, NOISE_SEED = 0.01, 0
_DERIVATIVE_TOLERANCE = 1e-7  # Tighter solves change no digit that the study prints.


@dataclass(frozen=True, eq=False)
class Setup:
    """`weights` give the inner product on both X and Y, and `inner` marks the nodes at which u is
    not prescribed. There, stiffness u + mass (c u) = mass g."""

    name: str
    mesh: Mesh
    model: ForwardModel
    truth: np.ndarray
    weights: np.ndarray
    inner: np.ndarray
    stiffness: sparse.csr_array
    mass: sparse.csr_array
    noisy_iterations: int
    """Enough for the error to rise again, even with no inertia."""

    @cached_property
    def exact_data(self) -> np.ndarray:
        return self.model.states(self.truth)[""]

    @cached_property
    def noise_level(self) -> float:
        return NOISE * self.norm(self.exact_data)

    @cached_property
    def noisy_data(self) -> np.ndarray:
        noise = np.random.default_rng(NOISE_SEED).standard_normal(len(self.truth)) * self.inner
        return self.exact_data + self.noise_level / self.norm(noise) * noise

    def norm(self, v: np.ndarray) -> float:
        return float(np.sqrt(self.weights @ (v * v)))

    def error(self, c: np.ndarray, where: np.ndarray | bool = True) -> float:
        """The distance from the truth, over the truth's norm."""
        return self.norm((c - self.truth) * where) / self.norm(self.truth * where)

    def divide(self, u: np.ndarray) -> np.ndarray:
        """c = (g + Δu) / u at the inner nodes, and 0 at the others."""
        reaction = self.mass @ paper_source(self.mesh.points) - self.stiffness @ u
        return np.divide(reaction, self.mass @ u, out=np.zeros(len(u)), where=self.inner)


def grid_setup(n: int) -> Setup:
    """n x n points, with Euclidean norms."""
    problem = paper_problem(n, _DERIVATIVE_TOLERANCE)
    return Setup(
        f"the {n} x {n} grid",
        problem.space.mesh,
        problem.model,
        problem.truth,
        weights=np.ones(n * n),
        inner=np.ones(n * n, bool),
        stiffness=stencil_matrix(n),
        mass=problem.space.mass(),
        noisy_iterations=700,
    )


def fem_setup(n: int) -> Setup:
    """Linear elements on about n x n nodes, with L2 norms.

    The norm of F' is then nearly that on the grid, so the same damping applies.
    """
    from scipy.interpolate import RegularGridInterpolator

    mesh = irregular_square(n)
    space = NodeSpace(mesh)
    body = in_body(reaction=Variable("c"), source=NodeValues(paper_source(mesh.points)))
    experiment = Experiment((body,), (Fixed(mesh.exterior_facets, 0.0),))
    recipe = Recipe(
        (experiment,), Parameters({"c": space}), space, derivative_tolerance=_DERIVATIVE_TOLERANCE
    )
    grid = grid_space(100)
    line, values = grid.points[: grid.n, 0], paper_coefficient(grid).reshape(grid.n, -1).T
    truth = RegularGridInterpolator((line, line), values, bounds_error=False, fill_value=None)
    return Setup(
        f"an unstructured mesh of {space.size:,} nodes",
        mesh,
        recipe.build(),
        truth(mesh.points).clip(min=0),
        weights=space.volumes,
        inner=~np.isin(np.arange(space.size), mesh.exterior_facets),
        stiffness=space.stiffness(),
        mass=space.mass(),
        noisy_iterations=500,
    )


def irregular_square(n: int) -> Mesh:
    """Delaunay triangles on n x n points of the unit square, the inner ones moved at random."""
    from scipy.spatial import Delaunay

    line = np.linspace(0, 1, n)
    points = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    inner = ((points > 0) & (points < 1)).all(axis=1)
    points[inner] += np.random.default_rng(0).uniform(-0.35, 0.35, (inner.sum(), 2)) / (n - 1)
    return Mesh(points, Delaunay(points).simplices, "triangle")
