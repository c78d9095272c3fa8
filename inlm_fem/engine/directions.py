"""Inertia over several directions: the step is sought among those of all earlier steps too.

With the directions V and their images W, the step is V c, where c minimises

    |r - W c|^2 + damping |c|^2.

A new direction is the gradient of this functional at its minimum. From an empty V that is CG. The
images of old directions date from earlier iterates, and are corrected by what each later adjoint
product and each later value of F reveal, at no cost.
"""

from collections.abc import Callable

import numpy as np

from inlm_fem.engine.arrays import EPSILON, Array
from inlm_fem.engine.jacobian import finite_length
from inlm_fem.engine.linearised import STEP_ERROR, Linearised, Spectrum
from inlm_fem.engine.metrics import AdaptiveMetric, DiagonalMetric, Metric, length_of
from inlm_fem.engine.problem import Point, Problem
from inlm_fem.engine.settings import Settings
from inlm_fem.engine.subspace import Subspace, along, combined, padded

# A bound on the error of the counted degrees of freedom, as a share of them. It is pessimistic.
_COUNT_ERROR = 1.0


class Directions(Linearised):
    complete = False

    def __init__(
        self,
        problem: Problem,
        point: Point,
        metric: Metric,
        subspace: Subspace,
        settings: Settings,
    ) -> None:
        self.metric, self.residual_norm, self.mobility = metric, point.residual_norm, None
        self._problem, self._point, self._settings = problem, point, settings
        self._subspace, self._kept = subspace, subspace.kept
        if isinstance(problem.x_metric, AdaptiveMetric):
            subspace.remeasure(metric)
        if subspace.is_crowded:
            subspace.halve()
        self._old = subspace.size  # so many images date from earlier iterates
        self.looks_back, self._rejections = settings.inertia is None, 0
        self._resolved_to = np.inf
        self._residual = subspace.locate(point.residual)
        self._decompose()
        if not self.eigenvalues.size:
            self._extend(self._residual, np.inf)

    def step(self, damping: float) -> Array:
        solution = self._solution(damping)
        if self._old and solution.any():
            # One product mends W where it matters most, and saves many a rejected step.
            image = self._subspace.locate(self._image(combined(solution, self._kept.vectors)))
            self._subspace.match_image(solution, image)
            self._decompose()
        return self._moved(combined(self._solution(damping), self._kept.vectors))

    def resolve(self, choose_damping: Callable[[], float]) -> float:
        steps, tolerance = self._settings.cg_steps, self._settings.cg_tolerance
        while True:
            damping = choose_damping()
            if damping >= 0.8 * self._resolved_to or self.cg_steps >= (steps or np.inf):
                return damping
            allowed = STEP_ERROR * damping * self.step_norm(damping)
            if steps or tolerance:
                allowed = (tolerance or 0.0) * np.linalg.norm(self.gradient)
            if self._extend(self._residual, damping) <= allowed:
                self._resolved_to = damping

    def kept_share(self, damping: float) -> float:
        solution = self._solution(damping)
        return float(np.linalg.norm(solution[: self._old]) / (np.linalg.norm(solution) or 1.0))

    def learn(self, damping: float, trial: Point | None, *, accepted: bool) -> None:
        subspace, kept, step = self._subspace, self._kept, self._solution(damping)
        self._rejections += not accepted
        # A trial that went far astray says little about the derivative here.
        is_near = trial is not None and trial.residual_norm < 2 * self.residual_norm
        if trial and step.any() and (accepted or (self._old and is_near)):
            change = subspace.locate(self._point.residual - trial.residual)
            subspace.match_image(step, change)
        if accepted:
            if kept.travelled is not None:
                kept.travelled = kept.travelled + step
        elif self._old:
            if self._rejections > 1:
                self._renew()
            self._resolved_to = np.inf
            self._decompose()

    def _renew(self) -> None:
        """Old images may be at fault: compute them anew, for the half that matters most."""
        subspace, kept = self._subspace, self._kept
        subspace.halve()
        kept.images, kept.matrix = kept.images[:0].copy(), kept.matrix[:0]
        columns = [subspace.locate(self._image(vector)) for vector in kept.vectors]
        kept.matrix = np.column_stack([padded(c, len(kept.images)) for c in columns])
        self._residual, self._old = subspace.locate(self._point.residual), 0

    def spectrum(self, start: Array, damping: float) -> Spectrum:
        kept = self._kept
        self.resolve(lambda: damping)
        if kept.travelled is None:
            self._add_way(self._point.x - start, damping)
        self._probe(damping)
        assert kept.travelled is not None
        assert kept.probe is not None
        residual, probe = (padded(v, len(kept.images)) for v in (self._residual, kept.probe))
        seen = residual @ self._left
        explained = np.sqrt(self.eigenvalues) * (self._right @ kept.travelled)
        rest = float(np.sum((residual - self._left @ seen) ** 2))
        counts = np.sum(self._left[: kept.unprobed] ** 2, axis=0) + (probe @ self._left) ** 2
        return Spectrum(self._problem.data.size, self.eigenvalues, seen, explained, rest, counts)

    def _add_way(self, way: Array, damping: float) -> None:
        """Put x - x0 among the directions, and resolve the data that it has explained."""
        kept, dual = self._kept, self.metric.apply(way)
        kept.travelled = known = along(kept.vectors, dual)
        way, dual = way - combined(known, kept.vectors), dual - combined(known, kept.duals)
        length = length_of(way, dual)
        if length > 1e-4 * np.linalg.norm(known):
            self._subspace.add(way, dual, length, self._image(way))
            kept.travelled = np.append(known, length)
            self._decompose()
        data = padded(self._residual, len(kept.images)) + kept.matrix @ kept.travelled
        variance = float(self.misfit(damping)) / self._problem.data.size
        self._resolve_energy(data, damping, variance)

    def _probe(self, damping: float) -> None:
        """A Ritz value stands for many eigenvalues. Noise of known size tells for how many."""
        kept, known = self._kept, len(self._kept.images)
        if kept.probe is None or known > 2 * kept.unprobed + 4:
            y_metric, residual = self._problem.y_metric, self._point.residual
            random = np.random.default_rng([self._settings.seed, known])
            signs = random.choice([-1.0, 1.0], residual.size)
            # Only its part outside U is used. Within U the count is exact, which spares variance.
            probe = np.zeros(self._subspace.locate(signs * _noise_shape(y_metric, residual)).size)
            probe[known:] = max(residual.size - known, 0) ** 0.5
            kept.probe, kept.unprobed, kept.probed_to = probe, known, np.inf
            self._decompose()
        if damping < kept.probed_to / 2:
            self._resolve_energy(kept.probe, damping, 1.0)
            kept.probed_to = damping

    def _resolve_energy(self, target: Array, damping: float, variance: float) -> None:
        """Until the misfit to `target` is known to a share of the degrees of freedom."""
        while True:
            freedom = np.sum(self.eigenvalues / (self.eigenvalues + damping))
            allowed = _COUNT_ERROR * (1 + freedom) * variance
            if self._extend(target, damping) ** 2 <= allowed * damping:
                return

    def _extend(self, target: Array, damping: float) -> float:
        """Add the direction in which the fit to `target` improves fastest; return that slope."""
        subspace, kept, problem = self._subspace, self._kept, self._problem
        wanted = padded(target, len(kept.images))
        fitted = self.eigenvalues / (self.eigenvalues + damping)
        missed = wanted - self._left @ (fitted * (wanted @ self._left))
        size = float(np.linalg.norm(missed))
        if subspace.size >= subspace.capacity or size == 0:
            return 0.0
        missed /= size
        dual = self._point.jacobian.transpose(problem.y_metric.apply(missed @ kept.images))
        if self.mobility is None:
            self.mobility = problem.mobility(self._point.x, dual, self.metric)
        if self.mobility is not None:
            dual *= self.mobility
        known = along(kept.vectors, dual) if subspace.size else np.zeros(0)
        if subspace.size:
            dual -= combined(known, kept.duals)
        vector = self.metric.solve(dual)
        length = finite_length(length_of(vector, dual))
        if self._old:
            subspace.match_gradient(missed, known)
        if length < 0.3 * np.linalg.norm(known):  # digits were lost
            again = along(kept.duals, vector)
            vector = vector - combined(again, kept.vectors)
            dual = dual - combined(again, kept.duals)
            length = length_of(vector, dual)
        floor = max(1e-6 * np.linalg.norm(known), 16 * EPSILON * self.operator_norm_squared**0.5)
        is_new = length > floor and subspace.size < vector.size
        if is_new:
            subspace.add(vector, dual, length, self._image(vector))
            self.cg_steps += target is self._residual
        self._decompose()
        return size * length if is_new else 0.0

    def _image(self, vector: Array) -> Array:
        return self._point.jacobian.apply(self._moved(vector))

    def _moved(self, vector: Array) -> Array:
        return vector.astype(float) if self.mobility is None else self.mobility * vector

    def _solution(self, damping: float) -> Array:
        return self.coefficients(damping) @ self._right

    def _decompose(self) -> None:
        matrix = self._kept.matrix
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        rank = np.count_nonzero(values > 16 * EPSILON * values.max(initial=0.0))
        self._left, values, self._right = left[:, :rank], values[:rank], right[:rank]
        self.eigenvalues = values**2
        self.gradient = values * (padded(self._residual, len(matrix)) @ self._left)


def _noise_shape(metric: Metric, residual: Array) -> Array | float:
    """Weights on Y are either inverse variances, or volumes under noise of one size.

    The residual tells which, by its likelihood under each.
    """
    if not isinstance(metric, DiagonalMetric):
        return 1.0
    relative = metric.weights / np.exp(np.log(metric.weights).mean())
    return relative**-0.5 if relative @ residual**2 < residual @ residual else 1.0
