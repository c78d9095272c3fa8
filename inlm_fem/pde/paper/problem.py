"""The paper's test problem: two smoothed discs of reaction under a Gaussian source."""

from dataclasses import dataclass

import numpy as np

from inlm_fem.fem.equation import Experiment
from inlm_fem.fem.fields import Variable
from inlm_fem.fem.grid import GridSpace, grid_space
from inlm_fem.fem.grid_model import GridModel
from inlm_fem.fem.parameters import Parameters
from inlm_fem.fem.readings import Readings
from inlm_fem.fem.solvers.linear import TIGHT
from inlm_fem.pde.inverse import InverseProblem, fitting
from inlm_fem.pde.physics.diffusion import in_body
from inlm_fem.pde.unknowns import Block, Prior, Unknowns

_SMOOTHING = 0.1
_DISC_CENTRES, _DISC_RADIUS, _DISC_VALUE = ((0.25, 0.5), (0.75, 0.5)), 0.1, 10.0


def paper_source(points: np.ndarray) -> np.ndarray:
    """g."""
    return 200 * np.exp(-10 * ((points - 0.5) ** 2).sum(axis=1))


def paper_discs(points: np.ndarray) -> np.ndarray:
    """The coefficient before smoothing."""
    distances = [np.hypot(*(points - centre).T) for centre in _DISC_CENTRES]
    return np.where(np.min(distances, axis=0) < _DISC_RADIUS, _DISC_VALUE, 0.0)


def paper_coefficient(space: GridSpace) -> np.ndarray:
    """c†: the discs under a Gaussian of unit mass, cut off at four standard deviations."""
    n, width = space.n, _SMOOTHING * space.n
    reach = int(4 * width + 0.5)
    offsets = np.arange(-n, n + 1)
    kernel = np.where(np.abs(offsets) <= reach, np.exp(-0.5 * (offsets / width) ** 2), 0)
    smooth = kernel[np.subtract.outer(np.arange(n), np.arange(n)) + n] / kernel.sum()
    return (smooth @ paper_discs(space.points).reshape(n, n) @ smooth).ravel()


@dataclass(frozen=True)
class PaperProblem:
    model: GridModel
    space: GridSpace
    truth: np.ndarray
    exact_data: np.ndarray

    def noisy_data(self, level: float = 0.01, seed: int = 0) -> tuple[np.ndarray, float]:
        """Data with Gaussian noise whose Euclidean norm is `level` times theirs, and that norm."""
        noise = np.random.default_rng(seed).standard_normal(len(self.exact_data))
        delta = level * float(np.linalg.norm(self.exact_data))
        return self.exact_data + delta / np.linalg.norm(noise) * noise, delta

    def posed(
        self,
        data: np.ndarray,
        noise_level: float | None = None,
        is_bounded: bool = False,
        prior: Prior | None = None,
    ) -> InverseProblem:
        """From the start 0, which is also the lower bound if there is one."""
        zero = np.zeros(self.space.size)
        bounds = (zero, zero + np.inf) if is_bounded else None
        block = Block("reaction", self.space, zero, False, bounds, self.truth, prior, "reaction")
        return fitting(self.model, Unknowns([block]), self.space.mesh, Readings(data), noise_level)


def paper_problem(n: int = 100, derivative_tolerance: float = TIGHT) -> PaperProblem:
    space = grid_space(n)
    experiment = Experiment((in_body(reaction=Variable("c"), source=paper_source),))
    model = GridModel(space, [experiment], Parameters({"c": space}), derivative_tolerance)
    truth = paper_coefficient(space)
    exact_data = model.states(truth)[""]
    model.solves = 0
    return PaperProblem(model, space, truth, exact_data)
