"""Lets the data choose a smooth prior's shape when no length is given.

No one shape serves all. Where the data are blind, as next to a wall of fixed value, a broad trend
should be continued but a local anomaly should fade. So the candidates are compared by their
evidence: the likelihood of a few smooth features of the data, under the model linearised at the
start.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from inlm_fem.engine.metrics import Metric
from inlm_fem.fem.space import FieldSpace
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.priors.kinds import (
    LENGTHS,
    SmoothPrior,
    build_prior,
    default_kind,
    domain_size,
    smooth_prior,
)
from inlm_fem.pde.unknowns import Block, Prior
from inlm_fem.support.errors import EvaluationError

# Each costs two solves. With nine, a field that varies at a wall can pass for an interior one.
FEATURES = 16
# In log evidence. What the data cannot tell apart is left at its initial value.
MARGIN = 1.5
WALL_AMPLITUDE = 0.15


def choose_prior(problem: InverseProblem, block: Block, prior: Prior) -> Metric:
    """The metric on one of the problem's fields."""
    space, kind, std = block.field_space, prior.kind or default_kind(block.field_space), prior.std
    if prior.length or kind not in LENGTHS or space.kind == "regions":
        return build_prior(space, kind, prior.length, std)
    short, long = (share * domain_size(space) for share in LENGTHS[kind])
    broad = replace(smooth_prior(space, kind, long, std, mirrored=True), shape="broad")
    if min(len(problem.data), space.size) < FEATURES:
        return broad  # too few to tell shapes apart, or to show a local one
    try:
        functionals, features = _features(problem, block)
    except EvaluationError:
        return broad  # the engine says what is wrong with the start
    local = smooth_prior(space, kind, short, std, mirrored=True)
    shapes = {"local": local, "broad": broad}
    if space.boundary_sizes.any():
        interior = replace(local, amplitude=local.amplitude * _fade_at_walls(space, local))
        shapes = {"interior": interior, **shapes}
    scores = {
        name: log_evidence(prior.covariances(functionals), features)
        for name, prior in shapes.items()
    }
    scores["interior" if "interior" in scores else "broad"] += MARGIN
    best = max(scores, key=scores.__getitem__)
    return replace(shapes[best], shape=best)


def _fade_at_walls(space: FieldSpace, prior: SmoothPrior) -> np.ndarray:
    walls = space.boundary_sizes
    nearness = prior.smooth(walls)
    return WALL_AMPLITUDE ** (nearness / np.average(nearness, weights=walls))


def _features(problem: InverseProblem, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """G and d with d = G^T (x - x0) + white noise, for the responses to the smoothest fields."""
    unknowns = problem.unknowns
    x0, own = unknowns.x0, unknowns.parameters.slices[block.name]
    value, jacobian = problem.model(x0)
    jacobian = aslinearoperator(jacobian)
    waves = _smoothest_waves(block.field_space.points, FEATURES)
    if len(x0) > len(waves):
        waves = np.pad(waves, ((own.start, len(x0) - own.stop), (0, 0)))
    responses = jacobian.matmat(waves).T
    if unknowns.constants:  # What these can explain says nothing of the field.
        root = np.sqrt(np.ones(len(value)) if problem.weights is None else problem.weights)
        columns = jacobian.matmat(
            np.eye(len(x0), len(x0) - unknowns.field_size, -unknowns.field_size)
        ).T
        responses -= (
            np.linalg.lstsq((columns * root).T, (responses * root).T, rcond=1e-12)[0].T @ columns
        )
    weighted = responses if problem.weights is None else responses * problem.weights
    # Orthonormal by the Gram matrix, which is much quicker than QR on a million rows.
    squares, axes = np.linalg.eigh(weighted @ responses.T)
    kept = squares > 1e-13 * squares[-1]
    if not kept.any():
        raise EvaluationError("the readings do not respond to the unknown")
    directions = (axes[:, kept] / np.sqrt(squares[kept])).T @ weighted
    return jacobian.rmatmat(directions.T)[own], directions @ (problem.data - value)


def _smoothest_waves(points: np.ndarray, count: int) -> np.ndarray:
    """The cosines of lowest frequency on the points' bounding box."""
    shifted = points - points.min(axis=0)
    sides = shifted.max(axis=0) + np.finfo(float).tiny
    orders = np.indices((count,) * len(sides)).reshape(len(sides), -1).T
    frequencies = np.pi * orders / np.maximum(sides, 1e-6 * sides.max())
    lowest = frequencies[np.argsort((frequencies**2).sum(axis=1), kind="stable")[:count]]
    waves = np.ones((count, len(points)), np.float32)
    for axis, coordinates in enumerate(shifted.T):
        for frequency in np.unique(lowest[:, axis]):
            cosine = np.cos((frequency * coordinates).astype(np.float32))
            for index in np.flatnonzero(lowest[:, axis] == frequency):
                waves[index] *= cosine
    return waves.T


def log_evidence(covariance: np.ndarray, features: np.ndarray) -> float:
    """log p(features) under N(0, a covariance + b I), at the best a and b, up to a constant."""
    variances, axes = np.linalg.eigh(covariance)
    if not (variances[-1] > 0 and features.any()):
        return 0.0
    spreads = 1 + np.logspace(-2, 10, 61)[:, None] * np.maximum(variances / variances[-1], 0)
    misfits = ((features @ axes) ** 2 / spreads).sum(axis=1)
    return float(-0.5 * (len(features) * np.log(misfits) + np.log(spreads).sum(axis=1)).min())
