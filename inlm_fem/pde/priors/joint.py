"""One inner product for several unknowns, whatever their units.

Each field keeps its own prior, scaled so that the readings respond to all fields alike. Constants
are made so cheap that a field does not take on what they can explain. Where priors give a
`std`, that decides instead.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from inlm_fem.engine.metrics import AdaptiveMetric, DiagonalMetric, Metric
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.unknowns import Block
from inlm_fem.pde.variance import Variances, typical_std
from inlm_fem.support.errors import EvaluationError

# How much more the readings respond to a constant than to a field, for the same cost.
_CONSTANTS_FIRST = 100.0


@dataclass(frozen=True, eq=False)
class JointMetric:
    """Block diagonal: each metric, times its scale, on its entries."""

    parts: Sequence[tuple[slice, Metric, float]]

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        return np.concatenate([scale * each.apply(vectors[own]) for own, each, scale in self.parts])

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        return np.concatenate([each.solve(vectors[own]) / scale for own, each, scale in self.parts])


class _AdaptiveJointMetric(JointMetric):
    def adapt(self, x: np.ndarray) -> JointMetric:
        return JointMetric([(own, adapted(each, x[own]), scale) for own, each, scale in self.parts])


def adapted(metric: Metric, x: np.ndarray) -> Metric:
    return metric.adapt(x) if isinstance(metric, AdaptiveMetric) else metric


def joined(parts: Sequence[tuple[slice, Metric, float]]) -> Metric:
    if len(parts) == 1 and parts[0][2] == 1:
        return parts[0][1]
    is_adaptive = any(isinstance(metric, AdaptiveMetric) for _, metric, _ in parts)
    return (_AdaptiveJointMetric if is_adaptive else JointMetric)(parts)


def balanced_metric(problem: InverseProblem, metrics: Sequence[Metric]) -> Metric:
    """From each field's metric. The first keeps its size."""
    unknowns, first = problem.unknowns, problem.field
    if len(unknowns.blocks) == 1:
        return metrics[0]
    entries = [unknowns.parameters.slices[block.name] for block in unknowns.fields]
    constants = slice(unknowns.field_size, len(unknowns.x0))
    stds = unknowns.constant_stds
    of_fields, of_constants = np.ones(len(metrics)), np.ones(len(stds))
    if len(metrics) > 1 or np.isnan(stds).any():
        with suppress(EvaluationError):  # The engine says what is wrong with the start.
            of_fields, of_constants = responses(problem, list(zip(entries, metrics, strict=True)))
    factors = of_fields / of_fields[0]
    if len(metrics) > 1 and all(block.std for block in unknowns.fields):
        factors = np.array(list(map(precision_factor, unknowns.fields, metrics)))
        factors /= factors[0]
    parts = list(zip(entries, metrics, factors.tolist(), strict=True))
    if unknowns.constants:
        weights = of_constants / (_CONSTANTS_FIRST * (of_fields / factors).max())
        if not np.isnan(stds).all():
            weights = np.where(np.isnan(stds), weights, _unit_cost(first, metrics[0]) / stds**2)
        parts.append((constants, DiagonalMetric(weights), 1.0))
    return joined(parts)


def precision_factor(block: Block, metric: Metric) -> float:
    """What makes the metric the precision of a field with the prior's `std`."""
    space = block.field_space
    assert block.std
    return (
        typical_std(Variances(metric, space.size, space.points), space.volumes) / block.std
    ) ** 2


def _unit_cost(block: Block, metric: Metric) -> float:
    """Of a typical change of a field: by its `std`, or else by its own size everywhere."""
    if block.std:
        return 1 / precision_factor(block, metric)
    change = block.x0 if block.x0.any() and not block.log else np.ones(block.space.size)
    return float(change @ metric.apply(change))


def responses(
    problem: InverseProblem, fields: list[tuple[slice, Metric]]
) -> tuple[np.ndarray, np.ndarray]:
    """The squared change of the readings for a change of unit cost, in each field and constant."""
    x, first_constant = problem.unknowns.x0, problem.unknowns.field_size
    weights = np.ones(len(problem.data)) if problem.weights is None else problem.weights
    for _ in range(2):
        value, jacobian = problem.model(x)
        jacobian = aslinearoperator(jacobian)
        units = np.eye(len(x), len(x) - first_constant, -first_constant)
        columns = jacobian.matmat(units) if units.size else np.zeros((len(value), 0))
        # A random probe keeps this from vanishing where the start already fits.
        probe = np.random.default_rng(0).standard_normal(len(value)) / np.sqrt(weights)
        of_fields = []
        for own, metric in fields:
            image, direction, response = probe, np.zeros(len(x)), 0.0
            for _ in range(2):  # steps of the power method
                gradient = jacobian.rmatvec(weights * image)[own]
                direction[own] = metric.solve(gradient)
                image = jacobian.matvec(direction)
                response = weights @ image**2 / (gradient @ direction[own] or 1.0)
                image = image / (np.abs(image).max() or 1.0)
            of_fields.append(response)
        squares = weights @ columns**2
        if all(of_fields) and squares.all():
            break
        # At a start where u is zero, only sources show. With these fitted, the others do too.
        gradient = jacobian.rmatvec(weights * (problem.data - value))
        image = jacobian.matvec(gradient)
        x = x + gradient * (gradient @ gradient) / (weights @ image**2 or 1.0)
        x = np.clip(x, *problem.unknowns.bounds) if problem.unknowns.bounds else x
    return np.where(of_fields, of_fields, 1.0), np.where(squares, squares, 1.0)
