"""The most probable parameters of a given set of shapes, for whitened electrode readings."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from inlm_fem.engine.solve import solve
from inlm_fem.pde.electrodes.model import ElectrodeModel
from inlm_fem.pde.electrodes.shapes import Shape
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.support.errors import EvaluationError

# What a parameter of 1 does to the logarithms of the background and of an unknown contact.
_DRIFT = 0.3
# The readings are whitened, so a smaller residual only means that the shapes fit noise.
_LEAST_NOISE = 0.7
_STEPS = 4
# A fit has settled when a further step promises less than this share of the cost.
SETTLED = 0.01
# The errors that remain are not independent, so they weigh more than their size says.
_INFLATION = 1.4
# Where no electrode objects, shapes drift into the wall. So one more reading asks for clearance.
# Its miss grows this fast with their mean effect on the wall, but only up to a limit.
_WALL_SLOPE, _WALL_LIMIT = 40.0, 8.0


def noise_of(residual: np.ndarray) -> float:
    return _INFLATION * max(float(np.sqrt(np.mean(residual**2))), _LEAST_NOISE)


@dataclass(frozen=True, eq=False)
class ShapeFit:
    """Shapes on a background, with the residual and the derivatives there."""

    shapes: list[Shape]
    background: np.ndarray  # logarithms: of its conductivity, then of any unknown contacts
    residual: np.ndarray
    field_jacobian: Callable[[], np.ndarray]  # for the logarithm of the conductivity
    jacobians: list[np.ndarray]  # for the background's level and the contacts, then for each shape

    @property
    def noise(self) -> float:
        """While the fit is poor this is large, so the prior keeps the shapes round."""
        return noise_of(self.residual)

    @property
    def parameters(self) -> np.ndarray:
        return np.concatenate([self._no_drift, *(shape.parameters for shape in self.shapes)])

    @property
    def bounds(self) -> np.ndarray:
        return np.hstack([self._no_drift + [[-5], [5]], *(shape.bounds for shape in self.shapes)])

    @property
    def _no_drift(self) -> np.ndarray:
        return np.zeros(self.jacobians[0].shape[1])

    def cost(self, noise: float) -> float:
        """Twice the negative logarithm of the posterior."""
        return float(self.residual @ self.residual / noise**2 + self.parameters @ self.parameters)

    def outlook(self, noise: float) -> tuple[np.ndarray, float]:
        """The residual over the noise, and the cost, after a Gauss-Newton step."""
        jacobian = np.hstack(self.jacobians) / noise
        descent = self.residual / noise @ jacobian - self.parameters
        free = (self.parameters > self.bounds[0]) | (descent > 0)
        jacobian *= free
        step = np.linalg.solve(jacobian.T @ jacobian + np.eye(len(free)), descent * free)
        return self.residual / noise - jacobian @ step, self.cost(noise) - step @ descent


class ShapeFitter:
    """Evaluates the problem's model for shapes, up to a given number of times."""

    def __init__(self, problem: InverseProblem, evaluations: int) -> None:
        assert isinstance(problem.model, ElectrodeModel)
        self._problem, self.model, self.evaluations_left = problem, problem.model, evaluations
        self._mixing = np.pad(np.asarray(self.model.mixing), [(0, 1), (0, 0)])
        self._wall = problem.space.boundary_sizes / problem.space.boundary_sizes.sum()

    def evaluate(self, shapes: list[Shape], background: np.ndarray) -> ShapeFit:
        self.evaluations_left -= 1
        problem, mixing, size = self._problem, self._mixing, self._problem.space.size
        parts = [shape.logarithm(problem.space.points) for shape in shapes]
        deviation = sum((values for values, _ in parts), np.zeros(size))
        field = background[:size] + deviation
        x = np.r_[field if problem.field.log else np.exp(field), background[size:]]
        jacobian, for_contacts = np.hsplit(self.model.pair_jacobian(x), [size])
        jacobian = jacobian if problem.field.log else jacobian * np.exp(field)
        touch = np.tanh(_WALL_SLOPE / _WALL_LIMIT * self._wall @ np.abs(deviation))
        for_touch = _WALL_SLOPE * (1 - touch**2) * self._wall * np.sign(deviation)
        jacobians = [mixing @ (_DRIFT * np.column_stack([jacobian.sum(axis=1), for_contacts]))]
        for _, change in parts:
            jacobians.append(np.vstack([mixing[:-1] @ (jacobian @ change), for_touch @ change]))
        residual = np.r_[problem.data - self.model.value(x), -_WALL_LIMIT * touch]
        return ShapeFit(shapes, background, residual, lambda: mixing @ jacobian, jacobians)

    def improve(self, old: ShapeFit, shapes: list[Shape]) -> ShapeFit:
        """A few steps from these shapes. The prior joins the readings as further data."""
        start = best = old if shapes == old.shapes else self.evaluate(shapes, old.background)
        # A new shape spoils the fit for a step or two, which must not cost the others their form.
        x0, noise = start.parameters, min(old.noise, start.noise)

        def model(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            nonlocal best
            fit = start if np.array_equal(x, x0) else self._moved(start, x)
            best = min(best, fit, key=lambda each: each.cost(noise))
            jacobian = np.vstack([np.hstack(fit.jacobians) / noise, np.eye(len(x))])
            return np.r_[-fit.residual / noise, x], jacobian

        def is_settled(_: object = None) -> bool:
            return bool(best.outlook(noise)[1] >= (1 - SETTLED) * best.cost(noise))

        if is_settled():
            return start
        curvatures = 1 + (np.hstack(start.jacobians) ** 2).sum(axis=0) / noise**2
        result = solve(
            model,
            np.zeros(len(start.residual) + len(x0)),
            x0,
            bounds=tuple(start.bounds),
            # Between the prior's scaling, which is slow, and Marquardt's, which bends outlines.
            x_metric=curvatures**0.7,
            max_iterations=_STEPS,
            callback=is_settled,
        )
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        return best

    def _moved(self, fit: ShapeFit, parameters: np.ndarray) -> ShapeFit:
        if self.evaluations_left <= 0:
            raise EvaluationError("the evaluations are used up")
        cuts = np.cumsum([part.shape[1] for part in fit.jacobians[:-1]], dtype=int)
        drifts, *each = np.split(parameters, cuts)
        shapes = list(map(Shape.with_parameters, fit.shapes, each))
        change = np.r_[np.full(self._problem.space.size, drifts[0]), drifts[1:]]
        return self.evaluate(shapes, fit.background + _DRIFT * change)
