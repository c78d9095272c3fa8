"""Whether a fit of the corrected coarse model is as good as one of the fine model."""

import numpy as np

from inlm_fem.engine.solve import solve
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.priors.joint import adapted
from inlm_fem.pde.quality.amended import noise_norm, noise_shape
from inlm_fem.pde.quality.linearised import Fit
from inlm_fem.pde.quality.places import coordinates, neighbours

# A squared change of the readings, in noise variances, that does not matter.
NEGLIGIBLE = 4.0
# What no fit can follow still counts as noise: a hundredth of its variance is as bad as one more.
_UNFITTED = 100.0
_CG_STEPS, _NEIGHBOURS = 12, 4
_BEYOND_CHANCE = 4.5  # standard deviations


def effect(fit: Fit, change: np.ndarray) -> float:
    """The square of a change of the data, in noise variances, as far as the fit would follow it."""
    problem, result, sigma = fit.problem, fit.result, _noise(fit)
    jacobian = problem.model(result.x)[1]
    step = solve(
        lambda v: (jacobian @ v, jacobian),
        change,
        np.zeros(len(result.x)),
        inertia=0,
        damping=min((row["damping"] for row in result.history[1:]), default=1.0),
        cg_steps=_CG_STEPS,
        max_iterations=1,
        x_metric=fit.metric and adapted(fit.metric, result.x),
        y_metric=problem.weights,
    )
    followed = jacobian @ step.x / sigma
    return float(followed @ followed + _UNFITTED * np.mean((change / sigma) ** 2))


def is_resolved(fit: Fit, problem: InverseProblem) -> bool:
    """Whether a finer mesh has nothing to add. `problem` has the rows that the fit set aside."""
    if not fit.result.converged or finest_detail(fit) > NEGLIGIBLE:
        return False
    x, size = fit.result.x, len(problem.unknowns.x0)
    residual = problem.data - problem.model(x[:size])[0] - x[size:].sum()
    return not _has_pattern(problem, residual / noise_shape(problem))


def finest_detail(fit: Fit) -> float:
    """The squared response of the data to what varies in the fields from one node to the next."""
    x, unknowns = fit.result.x, fit.problem.unknowns
    detail = np.zeros(len(x))
    for block in (each for each in unknowns if each.space.kind == "nodes"):
        own, stiffness = unknowns.part(block, detail), block.field_space.stiffness()
        own[:] = unknowns.part(block, x) - block.x0
        for _ in range(2):
            own[:] = stiffness @ own / (2 * stiffness.diagonal())
    return float(np.sum((fit.problem.model(x)[1] @ detail / _noise(fit)) ** 2))


def _has_pattern(problem: InverseProblem, residual: np.ndarray) -> bool:
    """Whether neighbours err alike, if only in one place. No lone outlier can make it so."""
    rows = np.arange(len(residual))
    places = coordinates(problem.readings, np.flatnonzero(problem.readings.is_used))
    near = neighbours(places, rows, _NEIGHBOURS)
    products = (residual[:, None] * residual[near])[near > rows[:, None]]
    return bool(products.sum() > _BEYOND_CHANCE * np.linalg.norm(products))


def _noise(fit: Fit) -> np.ndarray:
    """Of each datum, at the level that the fit went by."""
    shape, level = noise_shape(fit.problem), fit.result.noise_level or fit.result.residual_norm
    return shape * level / noise_norm(fit.problem, shape)
