"""Which objects, with sharp outlines, explain the electrode readings.

A reconstructed field shows a small or deep object as a wide, faint blur, whose outline no threshold
can recover. So each blur only places a shape, and the readings decide its size, form and contrast.
A shape is dropped if they do not need it, added where the residual asks for one, and split if it
looks like two.
"""

from typing import Any

import numpy as np

from inlm_fem.fem.space import FieldSpace
from inlm_fem.pde.electrodes.model import ElectrodeModel
from inlm_fem.pde.electrodes.shape_fit import SETTLED, ShapeFit, ShapeFitter, noise_of
from inlm_fem.pde.electrodes.shapes import Shape
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.peaks import hills, median

_MOST_SHAPES, _MOST_ADDITIONS, _MOST_EVALUATIONS, _FINAL_EVALUATIONS = 12, 4, 34, 8
# As shares of the domain: the smallest object that is looked for, a speck, a typical small object.
_SMALLEST, _SPECK, _SMALL = 0.001, 0.007, 0.015
# Of the visibility, which is 1 for a perfect conductor or insulator: a blur's foot and its top.
_FOOT, _LOWEST_TOP = 0.05, 0.1
# Evidence is a fall of the cost over the number of readings, since errors of the model grow with
# that number. It takes this much to try a shape, to leave it in the search, to keep it in the
# end, and to report it although it is a speck.
_TO_TRY, _TO_STAY, _TO_KEEP, _FOR_SPECK = 0.1, 0.05, 0.2, 0.75
_FEWEST_READINGS = 100
# Two strong objects side by side look like one that is this weak, and this much longer than wide.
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
    field_noise = noise_of(problem.data - problem.model(x)[0])
    seeded = fitter.evaluate(_seeds(space, field - background), np.r_[background, x[space.size :]])
    seeds = _useful(seeded, field_noise)
    fit = _split(fitter, space, _settle(fitter, space, seeded, seeds, _MOST_ADDITIONS))
    fitter.evaluations_left = _FINAL_EVALUATIONS
    fit = _pruned(fitter, fit)
    # Strong objects come first, because a larger, weaker one can often pass for a strong one.
    fitter.evaluations_left = _FINAL_EVALUATIONS
    soft = _settle(fitter, space, seeded, [seed.softened() for seed in seeds], additions=0)
    if _is_better(soft, fit) and any(shape.weakness > _WEAK for shape in soft.shapes):
        fit = soft
    return _without_specks(space, fit), float(np.exp(median(space, fit.background[: space.size])))


def _is_better(trial: ShapeFit, fit: ShapeFit) -> bool:
    """By a margin, and with a price on each shape."""
    gain = _evidence(fit, fit.cost(fit.noise) - trial.cost(fit.noise))
    return bool(gain > _TO_STAY * (1 / 2 + len(trial.shapes) - len(fit.shapes)))


def _settle(
    fitter: ShapeFitter, space: FieldSpace, fit: ShapeFit, shapes: list[Shape], additions: int
) -> ShapeFit:
    """Starting with these shapes: fit, add and drop until nothing changes."""
    while fitter.evaluations_left > 0:
        before, is_same = fit, shapes == fit.shapes
        fit = fitter.improve(fit if is_same else fitter.evaluate(shapes, fit.background))
        shapes = _useful(fit, fit.noise)
        if shapes != fit.shapes:
            continue
        if additions and len(shapes) < _MOST_SHAPES and (addition := _addition(space, fit)):
            shapes, additions = [*shapes, addition], additions - 1
        elif is_same and not fit.cost(before.noise) < (1 - 2 * SETTLED) * before.cost(before.noise):
            break  # also at a cost of zero
    return fit


def _split(fitter: ShapeFitter, space: FieldSpace, fit: ShapeFit) -> ShapeFit:
    for shape in list(fit.shapes):
        if shape in fit.shapes and (halves := _halves(space, shape)):
            others = [other for other in fit.shapes if other is not shape]
            trial = _settle(fitter, space, fit, others + halves, additions=1)
            fit = trial if trial.cost(fit.noise) < fit.cost(fit.noise) else fit
    return fit


def _pruned(fitter: ShapeFitter, fit: ShapeFit) -> ShapeFit:
    """Without the doubtful shapes that a fit really can do without, not only to first order."""
    while fit.shapes:
        evidence = _evidence_for(fit, fit.shapes, fit.noise)
        if evidence.min() > _TO_KEEP:
            break
        others = [shape for shape in fit.shapes if shape is not fit.shapes[evidence.argmin()]]
        trial = fitter.improve(fitter.evaluate(others, fit.background))
        if _evidence(fit, trial.cost(fit.noise) - fit.cost(fit.noise)) > _TO_KEEP:
            break
        fit = trial
    return fit


def _seeds(space: FieldSpace, deviation: np.ndarray) -> list[Shape]:
    """For each blur in the logarithm, the ball of the strongest contrast that is as visible."""
    seeds = []
    for sign in (-1, 1):
        visibility = sign * np.tanh(deviation / 2)
        for hill in hills(space, visibility, _FOOT, dip=0.95):
            heights, sizes = visibility[hill], visibility[hill] * space.volumes[hill]
            if heights.max() > _LOWEST_TOP and sizes.sum() > 2 * _SMALLEST * space.volumes.sum():
                centre = np.average(space.points[hill], axis=0, weights=sizes * heights)
                seeds.append(_ball(space, sign, centre, sizes.sum()))
    return sorted(seeds, key=lambda shape: -shape.radius)[:_MOST_SHAPES]


def _addition(space: FieldSpace, fit: ShapeFit) -> Shape | None:
    """The small ball that would lower the cost most, to first order, if that is worth a try."""
    measure = space.volumes.sum()
    # A ball of the strongest contrast acts like a change of 2 in the logarithm.
    effects = fit.field_jacobian * (2 * _SMALL * measure / space.volumes / fit.noise)
    slopes = fit.outlook(fit.noise)[0] @ effects
    amounts = slopes / (1 + _cost_to_imitate(effects, np.hstack(fit.jacobians) / fit.noise))
    gains = slopes * amounts * (_SMALL * np.abs(amounts) > _SMALLEST)
    for shape in fit.shapes:
        gains[shape.contains(space.points)] = 0
    best = gains.argmax()
    if _evidence(fit, gains[best]) < _TO_TRY:
        return None
    size = min(abs(amounts[best]), 1) * _SMALL * measure
    return _ball(space, int(np.sign(amounts[best])), space.points[best], size)


def _halves(space: FieldSpace, shape: Shape) -> list[Shape]:
    """Two balls in place of a shape that is weak and long; none for any other."""
    inside = shape.contains(space.points)
    if shape.weakness < _WEAK or inside.sum() < 10:
        return []
    points, volumes = space.points[inside], space.volumes[inside]
    variances, axes = np.linalg.eigh(np.cov(points.T, aweights=volumes))
    if variances[-1] < _LONG**2 * variances[-2]:
        return []
    centre, offset = np.average(points, 0, volumes), np.sqrt(variances[-1]) * axes[:, -1]
    size = volumes.sum() / 2 * (1 - shape.weakness) / (1 + shape.weakness)
    return [_ball(space, shape.sign, centre + side * offset, 0.8 * size) for side in (-1, 1)]


def _useful(fit: ShapeFit, noise: float) -> list[Shape]:
    shapes = list(fit.shapes)
    while shapes and (evidence := _evidence_for(fit, shapes, noise)).min() < _TO_STAY:
        del shapes[evidence.argmin()]
    return shapes


def _without_specks(space: FieldSpace, fit: ShapeFit) -> list[Shape]:
    """What a shape cannot follow of an object's outline may be fitted as a speck beside it."""
    evidence = _evidence_for(fit, fit.shapes, fit.noise)
    shares = [np.average(s.contains(space.points), weights=space.volumes) for s in fit.shapes]
    is_speck = (evidence < _FOR_SPECK) & (np.array(shares) < _SPECK)
    return [shape for shape, speck in zip(fit.shapes, is_speck, strict=True) if not speck]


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


def _ball(space: FieldSpace, sign: int, centre: np.ndarray, size: float) -> Shape:
    root = 1 / len(centre)
    nearby = np.argsort(np.linalg.norm(space.points - centre, axis=1))[:20]
    spacing, reach = space.volumes[nearby].mean() ** root, 0.1 * space.volumes.sum() ** root
    return Shape.ball(sign, centre, size, spacing, reach)
