"""Objects with sharp outlines, fitted to electrode readings.

A reconstructed field shows a small or deep object as a wide, faint blur, whose outline no threshold
can recover. So each blur only places a `Shape`, and the readings decide its size, form and contrast.
Shapes that the readings do not need are dropped, and one is added where the residual asks for it.
"""

from dataclasses import dataclass, replace

import numpy as np

from inlm_fem.engine.solve import solve
from inlm_fem.engine.state import State
from inlm_fem.pde.electrode_model import ElectrodeModel
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.peaks import hills, median
from inlm_fem.pde.shapes import T, Shape

F = dict(
    floor=0.06,
    dip=0.9,
    peak=0.12,
    least=0.001,
    infl=1.0,
    birth=0.2,
    drop=0.4,
    rounds=7,
    its=4,
    its1=3,
    tol=0.01,
    log=None,
)
_MOST_SHAPES = 12
_BACKGROUND_DRIFT = 0.1
_LEAST_NOISE = 0.3


@dataclass(frozen=True, eq=False)
class _Fit:
    """Shapes on a background, with the residual and the derivatives there."""

    shapes: list[Shape]
    background: np.ndarray  # its logarithm
    residual: np.ndarray
    field_jacobian: np.ndarray  # for the logarithm of the conductivity
    jacobian: np.ndarray  # for the background's level, and then the shapes' parameters

    @property
    def parameters(self) -> np.ndarray:
        return np.concatenate([[0.0], *(shape.parameters for shape in self.shapes)])

    @property
    def noise(self) -> float:
        return F["infl"] * max(float(np.sqrt(np.mean(self.residual**2))), _LEAST_NOISE)

    def cost(self, noise: float) -> float:
        return float(self.residual @ self.residual / noise**2 + self.parameters @ self.parameters)


def can_fit_shapes(problem: InverseProblem) -> bool:
    model = problem.model
    return isinstance(model, ElectrodeModel) and model.is_dense and problem.space.kind != "regions"


def fit_shapes(problem: InverseProblem, x: np.ndarray) -> tuple[list[Shape], float]:
    """The objects that explain the readings, starting from the field x, and the background."""
    fitter = _Fitter(problem, x)
    fit = fitter.first_guess()
    fit = fitter.refine(fitter.changed(fit, fitter.needed(fit, fitter.field_noise)), F["its1"])
    for _ in range(F["rounds"]):
        shapes = fitter.needed(fit, fit.noise)
        if len(shapes) == len(fit.shapes):
            shapes += fitter.propose(fit)
        elif F.get("taboo", 1):
            fitter.give_up([s for s in fit.shapes if s not in shapes])
        before, fit = fit, fitter.refine(fitter.changed(fit, shapes), F["its"])
        if fit is before:
            break
    fit = replace(fit, shapes=fitter.needed(fit, fit.noise)) if 0 else fit
    if F["log"] is not None:
        F["log"].append(
            (
                fit.noise / F["infl"],
                fitter.needs(fit, fit.noise),
                [fitter.size(s) / problem.space.volumes.sum() for s in fit.shapes],
            )
        )
    return fit.shapes, float(np.exp(median(problem.space, fit.background)))


class _Fitter:
    def __init__(self, problem: InverseProblem, x: np.ndarray) -> None:
        self._problem, self._space = problem, problem.space
        self._contacts = x[problem.space.size :]
        self._field = np.log(problem.coefficient_values(x))
        self._measure = problem.space.volumes.sum()
        self._failures, self._tried = 0, []
        errors = problem.model.electrode_errors(x, problem.x0) * F.get("el", 1)
        axes, sizes, _ = np.linalg.svd(errors, full_matrices=False)
        self._axes, self._discounts = axes, 1 - 1 / np.hypot(1, sizes)
        self._data = self._whiten(problem.data)
        residual = self._whiten(problem.data - problem.model(x)[0])
        self.field_noise = F["infl"] * max(float(np.sqrt(np.mean(residual**2))), _LEAST_NOISE)

    def _whiten(self, values):
        return values - (self._axes * self._discounts) @ (self._axes.T @ values)

    def changed(self, fit, shapes):
        return fit if shapes == fit.shapes else self.evaluate(shapes, fit.background)

    def give_up(self, shapes):
        self._failures += sum(any(s.origin is o for o in self._tried) for s in shapes)

    def first_guess(self) -> _Fit:
        """For each blur, the ball of the strongest contrast that would be as visible."""
        space = self._space
        start = np.log(self._problem.coefficient_values(self._problem.x0))
        background = start + median(space, self._field - start)
        seeds = []
        for sign in (-1, 1):
            visibility = sign * np.tanh((self._field - background) / 2)
            for hill in hills(space, visibility, F["floor"], F["dip"]):
                shares = visibility[hill] * space.volumes[hill]
                if (
                    visibility[hill].max() > F["peak"]
                    and shares.sum() > 2 * F["least"] * self._measure
                ):
                    centre = np.average(
                        space.points[hill], axis=0, weights=shares * visibility[hill]
                    )
                    seeds.append(self._ball(sign, centre, shares.sum()))
        seeds.sort(key=lambda shape: -shape.radius)
        return self.evaluate(seeds[:_MOST_SHAPES], background)

    def evaluate(self, shapes: list[Shape], background: np.ndarray) -> _Fit:
        problem, size = self._problem, self._space.size
        parts = [shape.logarithm(self._space.points) for shape in shapes]
        field = background + sum(values for values, _ in parts)
        value, jacobian = problem.model(
            np.r_[field if problem.log else np.exp(field), self._contacts]
        )
        jacobian = jacobian[:, :size] if problem.log else jacobian[:, :size] * np.exp(field)
        changes = np.column_stack([np.full(size, _BACKGROUND_DRIFT), *(part for _, part in parts)])
        return _Fit(
            shapes,
            background,
            self._whiten(problem.data - value),
            jacobian,
            self._whiten(jacobian @ changes),
        )

    def refine(self, start: _Fit, its: int) -> _Fit:
        """The most probable parameters: their prior joins the readings as further data."""
        x0, data, noise = start.parameters, self._data, start.noise
        cuts = np.cumsum([1, *(len(shape.parameters) for shape in start.shapes)])[:-1]
        best = start

        def model(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            nonlocal best
            fit = start
            if not np.array_equal(x, x0):
                shapes = map(Shape.with_parameters, start.shapes, np.split(x, cuts)[1:])
                fit = self.evaluate(list(shapes), start.background + _BACKGROUND_DRIFT * x[0])
                best = min(best, fit, key=lambda each: each.cost(noise))
            jacobian = np.vstack([fit.jacobian / noise, np.eye(len(x))])
            return np.r_[(data - fit.residual) / noise, x], jacobian

        def has_settled(state: State) -> bool:
            return _attainable_gain(best, noise) < F["tol"] * best.cost(noise)

        limits = np.hstack([[[-np.inf], [np.inf]], *(shape.bounds for shape in start.shapes)])
        result = solve(
            model,
            np.r_[data / noise, np.zeros(len(x0))],
            x0,
            bounds=tuple(limits),
            x_metric=self._step_weights(start, noise),
            max_iterations=its,
            callback=has_settled,
        )
        if F.get("v"):
            print(
                "   ",
                len(start.shapes),
                result.evaluations,
                [round(h["residual_norm"] / len(data) ** 0.5, 2) for h in result.history],
                round(noise, 2),
            )
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        return best

    def _step_weights(self, start, noise):
        return (1 + ((start.jacobian / noise) ** 2).sum(axis=0)) ** F.get("pw", 0.7)

    def size(self, shape: Shape) -> float:
        return float(self._space.volumes @ shape.contains(self._space.points))

    def needs(self, fit: _Fit, noise) -> np.ndarray:
        """For each shape, the share by which the cost would rise without it, to first order."""
        owners = np.repeat(
            np.arange(-1, len(fit.shapes)), [1, *(len(s.parameters) for s in fit.shapes)]
        )
        rises = []
        for index, shape in enumerate(fit.shapes):
            sizing = fit.jacobian[:, owners == index][:, 1] / (T["size"] * len(shape.origin))
            others = fit.jacobian[:, owners != index] / noise
            rises.append(_unexplained(sizing[:, None] / noise, others)[0])
        return np.array(rises) / len(fit.residual) * F["infl"] ** 2

    def needed(self, fit: _Fit, noise) -> list[Shape]:
        cuts = np.cumsum([1, *(len(shape.parameters) for shape in fit.shapes)])
        while fit.shapes and (needs := self.needs(fit, noise)).min() < F["drop"]:
            i = needs.argmin()
            fit = replace(
                fit,
                shapes=fit.shapes[:i] + fit.shapes[i + 1 :],
                jacobian=np.delete(fit.jacobian, slice(cuts[i], cuts[i + 1]), axis=1),
            )
        return list(fit.shapes)

    def propose(self, fit: _Fit) -> Shape | None:
        """The small ball that would lower the cost most, if that is worth a try."""
        space, typical = self._space, 0.015 * self._measure
        # A ball of the strongest contrast acts like a change of 2 in the logarithm.
        columns = self._whiten(fit.field_jacobian) * (2 * typical / space.volumes / fit.noise)
        others = fit.jacobian / fit.noise
        pull = fit.residual / fit.noise - others @ _step(fit, fit.noise)
        slopes, curvatures = pull @ columns, 1 + _unexplained(columns, others)
        sizes, gains = typical * slopes / curvatures, slopes**2 / curvatures
        gains[np.abs(sizes) < F["least"] * self._measure] = 0
        for shape in fit.shapes:
            gains[shape.contains(space.points)] = 0
        best = gains.argmax()
        if (
            gains[best] < F["birth"] * len(fit.residual) / F["infl"] ** 2
            or len(fit.shapes) >= _MOST_SHAPES
            or self._failures > 1
        ):
            return []
        self._tried.append(space.points[best])
        return [
            self._ball(int(np.sign(sizes[best])), self._tried[-1], min(abs(sizes[best]), typical))
        ]

    def _ball(self, sign: int, centre: np.ndarray, size: float) -> Shape:
        space, power = self._space, 1 / len(centre)
        nearby = np.argsort(np.linalg.norm(space.points - centre, axis=1))[:20]
        spacing = space.volumes[nearby].mean() ** power
        return Shape.ball(sign, centre, size, spacing, T["move"] * self._measure**power)


def _step(fit: _Fit, noise: float) -> np.ndarray:
    """The Gauss-Newton step; a contrast at its limit stays there."""
    jacobian = fit.jacobian / noise
    descent = fit.residual / noise @ jacobian - fit.parameters
    lower = np.concatenate([[-np.inf], *(shape.bounds[0] for shape in fit.shapes)])
    free = (fit.parameters > lower) | (descent > 0)
    jacobian = jacobian * free
    return np.linalg.solve(jacobian.T @ jacobian + np.eye(len(free)), descent * free)


def _attainable_gain(fit: _Fit, noise: float) -> float:
    return float(_step(fit, noise) @ (fit.residual @ fit.jacobian / noise**2 - fit.parameters))


def _unexplained(columns: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The least cost at which parameters with the Jacobian `others` can imitate each column."""
    overlaps = others.T @ columns
    imitated = np.linalg.solve(others.T @ others + np.eye(others.shape[1]), overlaps)
    return (columns**2).sum(axis=0) - (overlaps * imitated).sum(axis=0)
