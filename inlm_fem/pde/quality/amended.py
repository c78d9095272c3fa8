"""A problem with fewer rows, other noise, or an offset on its readings."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from inlm_fem.fem.jacobian import Jacobian
from inlm_fem.fem.recipe import ForwardModel
from inlm_fem.pde.inverse import InverseProblem, ReducedModel, Selection
from inlm_fem.pde.unknowns import Block, Unknowns

OFFSET = "reading_offset"


def noise_shape(problem: InverseProblem) -> np.ndarray:
    """Each datum's noise, up to a common factor. Volumes weigh readings that are equally noisy."""
    if problem.sigma is not None:
        return problem.sigma
    if problem.weights is None or problem.readings.volumes is not None:
        return np.ones(len(problem.data))
    return problem.weights**-0.5


def noise_norm(problem: InverseProblem, sigma: np.ndarray) -> float:
    return float(np.sqrt(np.sum(sigma**2 * (1.0 if problem.weights is None else problem.weights))))


def given_noise(problem: InverseProblem) -> np.ndarray | None:
    """Each datum's share of the noise level, if that is known."""
    if isinstance(problem.noise_level, str):
        return None
    shape = noise_shape(problem)
    return shape * (problem.noise_level / noise_norm(problem, shape))


def with_noise(problem: InverseProblem, sigma: np.ndarray) -> InverseProblem:
    if problem.readings.has_own_sigma:
        problem = replace(problem, weights=sigma**-2.0)
    return replace(problem, sigma=sigma, noise_level=noise_norm(problem, sigma))


def without(problem: InverseProblem, aside: np.ndarray) -> InverseProblem:
    """`aside` marks some of the data. The model still predicts them."""
    if not aside.any():
        return problem
    readings, model, kept = problem.readings, problem.model, ~aside
    is_used = readings.is_used.copy()
    is_used[readings.is_used] = kept
    is_aside = readings.is_used & ~is_used
    if readings.is_set_aside is not None:
        is_aside |= readings.is_set_aside
    fewer = replace(
        problem,
        model=Selection(model.model, is_used)
        if isinstance(model, Selection)
        else Selection(model, kept),
        readings=replace(readings, is_set_aside=is_aside),
        data=problem.data[kept],
        weights=None if problem.weights is None else problem.weights[kept],
        sigma=None if problem.sigma is None else problem.sigma[kept],
    )
    noise = given_noise(problem)
    return fewer if noise is None else replace(fewer, noise_level=noise_norm(fewer, noise[kept]))


def with_offset(problem: InverseProblem) -> InverseProblem:
    """With one more unknown, the last, which is added to every value of the model."""
    unknowns = Unknowns([*problem.unknowns, Block.auxiliary(OFFSET, np.zeros(1))])
    return replace(problem, model=_Shifted(problem.model), unknowns=unknowns)


@dataclass(frozen=True, eq=False)
class _Shifted:
    model: ForwardModel

    @property
    def solves(self) -> int:
        return self.model.solves

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Jacobian]:
        value, jacobian = self.model(x[:-1])
        inner = aslinearoperator(jacobian)
        return value + x[-1], Jacobian(
            (len(value), len(x)),
            lambda changes: inner.matmat(changes[:-1]) + changes[-1],
            lambda weights: np.vstack([inner.rmatmat(weights), weights.sum(axis=0)]),
        )

    def states(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return self.model.states(x[:-1])

    def all_readings(self, x: np.ndarray) -> np.ndarray:
        model, own = self.model, x[:-1]
        values = model.all_readings(own) if isinstance(model, ReducedModel) else model(own)[0]
        return values + x[-1]
