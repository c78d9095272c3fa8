"""Which objects, with sharp outlines, explain the electrode readings.

A reconstructed field shows a small or deep object as a wide, faint blur, whose outline no threshold
can recover. So each blur only places a shape, and the readings decide its size, form and contrast.
A shape is dropped if they do not need it, and added where the residual asks for one; beside a long
shape, that one is split instead.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from inlm_fem.fem.space import FieldSpace
from inlm_fem.pde.electrodes.model import ElectrodeModel
from inlm_fem.pde.electrodes.shape_fit import SETTLED, ShapeFit, ShapeFitter, noise_of
from inlm_fem.pde.electrodes.shapes import Shape
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.peaks import hills, median

_MOST_SHAPES, _MOST_ADDITIONS, _MOST_EVALUATIONS, _FINAL_EVALUATIONS = 12, 4, 28, 6
# As shares of the domain: the smallest blur that counts, a speck, and the balls that are tried.
_SMALLEST, _SPECK, _SHARES = 0.002, 0.007, (0.004, 0.007, 0.012, 0.02, 0.035)
# Of the visibility, which is 1 for a perfect conductor or insulator: a blur's foot and its top.
_FOOT, _LOWEST_TOP = 0.05, 0.1
# Evidence is a fall of the cost over the number of readings, since errors of the model grow with
# that number. It takes this much to try a shape, to leave it in the search, to keep it in the
# end, and to report it although it is a speck.
_TO_TRY, _TO_STAY, _TO_KEEP, _FOR_SPECK = 0.05, 0.04, 0.13, 0.35
_FEWEST_READINGS = 100
# The weakness from which a shape is not strong, and the length over the width of two side by side.
_WEAK, _LONG = 0.05, 1.3


def can_find_shapes(problem: InverseProblem) -> bool:
    model = problem.model
    return isinstance(model, ElectrodeModel) and model.is_dense and problem.space.kind != "regions"


def find_shapes(problem: InverseProblem, x: np.ndarray) -> tuple[list[Shape], float]:
    """The objects, and the background's conductivity, starting from the reconstruction x."""
    space = problem.space
    field, start = (np.log(problem.field_values(each)) for each in (x, problem.unknowns.x0))
    background = start + median(space, field - start)
    fitter = ShapeFitter(problem, _MOST_EVALUATIONS)
    field_noise = noise_of(problem.data - fitter.model.value(x))
    seeded = fitter.evaluate(_seeds(space, field - background), np.r_[background, x[space.size :]])
    seeds = _useful(seeded, field_noise)
    fit = _settle(fitter, space, seeded, seeds, _MOST_ADDITIONS)
    fitter.evaluations_left = _FINAL_EVALUATIONS
    fit = _pruned(fitter, fit)
    # Strong objects come first. But one of them, or a cluster, may stand for a larger, weaker one.
    fitter.evaluations_left = _FINAL_EVALUATIONS
    start, shapes = (seeded, seeds) if len(fit.shapes) > len(seeds) else (fit, fit.shapes)
    soft = _settle(fitter, space, start, [shape.softened() for shape in shapes], additions=0)
    margin = _TO_STAY * (1 / 2 + len(soft.shapes) - len(fit.shapes))
    if _evidence(fit, fit.cost(fit.noise) - soft.cost(fit.noise)) > margin:
        fit = soft if any(shape.weakness > _WEAK for shape in soft.shapes) else fit
    return _without_specks(space, fit), float(np.exp(median(space, fit.background[: space.size])))


def _settle(
    fitter: ShapeFitter, space: FieldSpace, fit: ShapeFit, shapes: list[Shape], additions: int
) -> ShapeFit:
    """Starting with these shapes: fit, split, add and drop until nothing changes."""
    while fitter.evaluations_left > 0:
        before, is_same = fit, shapes == fit.shapes
        fit = fitter.improve(fit, shapes)
        shapes = _useful(fit, fit.noise)
        if shapes != fit.shapes:
            continue
        if additions and len(shapes) < _MOST_SHAPES and (more := _one_more(space, fit)):
            shapes, additions = more, additions - 1
        elif is_same and not fit.cost(before.noise) < (1 - 2 * SETTLED) * before.cost(before.noise):
            break  # also at a cost of zero
    return fit


def _one_more(space: FieldSpace, fit: ShapeFit) -> list[Shape]:
    """The shapes with any addition. If that belongs by a long shape, this is split instead."""
    if not (addition := _addition(space, fit)):
        return []
    for shape in fit.shapes:
        if shape.sign == addition.sign and (halves := _halves(space, shape, addition.origin)):
            return [other for other in fit.shapes if other is not shape] + halves
    return [*fit.shapes, addition]


def _pruned(fitter: ShapeFitter, fit: ShapeFit) -> ShapeFit:
    """Without the doubtful shapes that a fit really can do without, not only to first order."""
    while fit.shapes:
        evidence = _evidence_for(fit, fit.shapes, fit.noise)
        if evidence.min() > _TO_KEEP:
            break
        others = [shape for shape in fit.shapes if shape is not fit.shapes[evidence.argmin()]]
        trial = fitter.improve(fit, others)
        if _evidence(fit, trial.cost(fit.noise) - fit.cost(fit.noise)) > _TO_KEEP:
            break
        fit = trial
    return fit


def _seeds(space: FieldSpace, deviation: np.ndarray) -> list[Shape]:
    """For each blur in the logarithm, the ball of the strongest contrast that is as visible."""
    seeds, shares = [], space.volumes / space.volumes.sum()
    for sign in (-1, 1):
        visibility = sign * np.tanh(deviation / 2)
        for hill in hills(space, visibility, _FOOT, dip=0.95):
            heights, sizes = visibility[hill], visibility[hill] * shares[hill]
            if heights.max() > _LOWEST_TOP and sizes.sum() > _SMALLEST:
                centre = np.average(space.points[hill], axis=0, weights=sizes * heights)
                seeds.append(Shape.ball(space, sign, centre, sizes.sum()))
    return sorted(seeds, key=lambda shape: -shape.size)[:_MOST_SHAPES]


def _addition(space: FieldSpace, fit: ShapeFit) -> Shape | None:
    """Of the balls that have room, the one that promises most, if that is worth a try."""
    # A ball of the strongest contrast acts like a change of 2 in the logarithm.
    effects = fit.field_jacobian() * (2 * space.volumes.sum() / space.volumes / fit.noise)
    slopes = fit.outlook(fit.noise)[0] @ effects
    costs = _cost_to_imitate(effects, np.hstack(fit.jacobians) / fit.noise)
    taken = np.any([space.boundary_sizes > 0, *(s.contains(space.points) for s in fit.shapes)], 0)
    room = KDTree(space.points[taken]).query(space.points)[0]
    balls = [Shape.ball(space, 1, space.points[0], share) for share in _SHARES]
    gains = np.outer(_SHARES, 2 * np.abs(slopes)) - np.outer(np.square(_SHARES), costs)
    gains -= [[ball.parameters @ ball.parameters] for ball in balls]
    gains *= room > [[ball.size] for ball in balls]
    size, best = np.unravel_index(gains.argmax(), gains.shape)
    addition = Shape.ball(space, int(np.sign(slopes[best])), space.points[best], _SHARES[size])
    return addition if _evidence(fit, gains.max()) > _TO_TRY else None


def _halves(space: FieldSpace, shape: Shape, point: np.ndarray) -> list[Shape]:
    """Two balls in place of a shape that is long and near the point; none for any other."""
    inside = shape.contains(space.points)
    if inside.sum() < 10:
        return []
    points, volumes = space.points[inside], space.volumes[inside]
    variances, axes = np.linalg.eigh(np.cov(points.T, aweights=volumes))
    centre, offset = np.average(points, 0, volumes), np.sqrt(variances[-1]) * axes[:, -1]
    if variances[-1] < _LONG**2 * variances[-2] or not shape.contains((centre + point)[None] / 2):
        return []
    share = volumes.sum() / space.volumes.sum() / 2
    return [Shape.ball(space, shape.sign, centre + side * offset, share) for side in (-1, 1)]


def _useful(fit: ShapeFit, noise: float) -> list[Shape]:
    shapes = list(fit.shapes)
    while shapes and (evidence := _evidence_for(fit, shapes, noise)).min() < _TO_STAY:
        del shapes[evidence.argmin()]
    return shapes


def _without_specks(space: FieldSpace, fit: ShapeFit) -> list[Shape]:
    """What a shape cannot follow of an object's outline may be fitted as a speck by or on it."""
    insides, kept = [shape.contains(space.points) for shape in fit.shapes], []
    evidence, is_alone = _evidence_for(fit, fit.shapes, fit.noise), np.sum(insides, axis=0) == 1
    for shape, inside, support in zip(fit.shapes, insides, evidence, strict=True):
        own, whole = space.volumes @ (inside & is_alone), space.volumes @ inside
        if support > _FOR_SPECK or own > max(_SPECK * space.volumes.sum(), 0.75 * whole):
            kept.append(shape)
    return kept


def _evidence_for(fit: ShapeFit, shapes: list[Shape], noise: float) -> np.ndarray:
    """For each of these shapes of the fit: how badly the others could make up for its loss."""
    jacobians = dict(zip([None, *fit.shapes], fit.jacobians, strict=True))
    rises = np.empty(len(shapes))
    for index, shape in enumerate(shapes):
        others = np.hstack([jacobians[other] for other in [None, *shapes] if other is not shape])
        effect = shape.growth(jacobians[shape])[:, None]
        (rises[index],) = _cost_to_imitate(effect / noise, others / noise)
    return _evidence(fit, rises)


def _evidence(fit: ShapeFit, fall: Any) -> Any:
    return fall / max(len(fit.residual), _FEWEST_READINGS)


def _cost_to_imitate(effects: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """For each column, the least of |effect - jacobian p|^2 + |p|^2."""
    overlaps = jacobian.T @ effects
    imitations = np.linalg.solve(jacobian.T @ jacobian + np.eye(jacobian.shape[1]), overlaps)
    return (effects**2).sum(axis=0) - (overlaps * imitations).sum(axis=0)
