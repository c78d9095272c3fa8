"""A weak form as a model: the readings, and their derivative by sensitivity and adjoint solves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import pairwise

import numpy as np
from scipy import sparse

from inlm_fem.fem.drives import Drive
from inlm_fem.fem.elements import Numbering
from inlm_fem.fem.jacobian import Jacobian
from inlm_fem.fem.parameters import At, Parameters
from inlm_fem.fem.solvers.linear import TIGHT
from inlm_fem.fem.systems import Solution, System, group_by_matrix


@dataclass(frozen=True, eq=False)
class _Evaluation:
    x: np.ndarray
    solutions: list[Solution]  # of each system
    points: list[At]  # of each experiment


class _Linearised:
    """An experiment's readings change by (reader inverse(K) forcing + direct) dx.

    The transposes are kept, since making one takes longer than a small product.
    """

    def __init__(
        self, reader: sparse.csr_array, forcing: sparse.csr_array, direct: sparse.csr_array
    ) -> None:
        self.reader, self.forcing, self.direct = reader, forcing, direct if direct.nnz else None
        self.reader_transposed, self.forcing_transposed = reader.T, forcing.T


class FormModel:
    """F(x): the readings of all experiments, one after the other.

    With R(u, x) = 0 and K = dR/du, the state changes by -inverse(K) dR/dx. Where nothing holds the
    body, x goes on with the `motion_count` amounts of its free motions, experiment by experiment.
    `show` turns a state into its values at the mesh's points.
    """

    def __init__(
        self,
        numbering: Numbering,
        drives: Sequence[Drive],
        parameters: Parameters,
        show: Callable[[np.ndarray], np.ndarray],
        linear_solver: str = "auto",
        derivative_tolerance: float = TIGHT,
    ) -> None:
        self.solves, self._parameters, self._show = 0, parameters, show
        self._tolerance = derivative_tolerance
        self._systems = group_by_matrix(numbering, drives, linear_solver)
        self._names, self._readers = [d.name for d in drives], [d.reader for d in drives]
        self._modes = [np.zeros((numbering.size, 0))] * len(drives)
        for system in self._systems:
            for member in system.members if system.motions else ():
                assert system.motions
                self._modes[member] = system.motions.modes
        self._cuts = np.cumsum([parameters.size, *(modes.shape[1] for modes in self._modes)])
        self.motion_count = int(self._cuts[-1] - parameters.size)
        self.needs_reaction = any(system.needs_reaction for system in self._systems)
        self._last: _Evaluation | None = None

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Jacobian]:
        evaluation = self._evaluate(x)
        values = [read(at) for read, at in zip(self._readers, evaluation.points, strict=True)]
        return np.concatenate(values), self._jacobian(evaluation, [len(each) for each in values])

    def states(self, x: np.ndarray) -> dict[str, np.ndarray]:
        points = self._evaluate(x).points
        return {name: self._show(at.u) for name, at in zip(self._names, points, strict=True)}

    def solutions(self, x: np.ndarray) -> list[np.ndarray]:
        """Each experiment's state, as the coefficients of the basis functions."""
        return [at.u for at in self._evaluate(x).points]

    def _evaluate(self, x: np.ndarray) -> _Evaluation:
        """The last evaluation is kept, since reports ask for it again."""
        if self._last is not None and np.array_equal(x, self._last.x):
            return self._last
        self._last = None  # Frees its factors before the next are made.
        x = np.array(x, dtype=float)
        solutions = [system.solve(x) for system in self._systems]
        states = {
            member: state
            for system, solution in zip(self._systems, solutions, strict=True)
            for member, state in zip(system.members, solution.states, strict=True)
        }
        self.solves += len(states)
        points = [
            At(x, states[index] + self._modes[index] @ x[i:j] if j > i else states[index])
            for index, (i, j) in enumerate(pairwise(self._cuts))
        ]
        self._last = _Evaluation(x, solutions, points)
        return self._last

    def _jacobian(self, evaluation: _Evaluation, sizes: list[int]) -> Jacobian:
        rows, size = list(pairwise(np.cumsum([0, *sizes]))), self._parameters.size

        @cache  # At first use: a rejected trial point never needs them.
        def linearised() -> list[_Linearised]:
            parts = {
                member: self._linearise(system, solution, place, evaluation.points[member])
                for system, solution in zip(self._systems, evaluation.solutions, strict=True)
                for place, member in enumerate(system.members)
            }
            return [parts[member] for member in sorted(parts)]

        def forward(changes: np.ndarray) -> np.ndarray:
            loads = [part.forcing @ changes[:size] for part in linearised()]
            responses = self._solve_each(evaluation, loads, transposed=False)
            return np.concatenate(
                [
                    part.reader @ response + (0 if part.direct is None else part.direct @ changes)
                    for part, response in zip(linearised(), responses, strict=True)
                ]
            )

        def transpose(weights: np.ndarray) -> np.ndarray:
            pairs = [(part, weights[i:j]) for part, (i, j) in zip(linearised(), rows, strict=True)]
            loads = [part.reader_transposed @ own for part, own in pairs]
            adjoints = zip(linearised(), self._solve_each(evaluation, loads, True), strict=True)
            gradient = reduce(np.add, (part.forcing_transposed @ each for part, each in adjoints))
            if self.motion_count:
                gradient = np.pad(gradient, [(0, self.motion_count), (0, 0)])
            return sum((p.direct.T @ own for p, own in pairs if p.direct is not None), gradient)

        return Jacobian((sum(sizes), len(evaluation.x)), forward, transpose)

    def _linearise(self, system: System, solution: Solution, place: int, at: At) -> _Linearised:
        member, join = system.members[place], self._parameters.joined
        reader, shown = self._readers[member].derivatives(at)
        sensitivities = system.operator.sensitivities(at) + system.loads[place].sensitivities(at)
        change, direct = join(len(at.u), sensitivities), join(reader.shape[0], shown)
        if solution.tangent is not None:
            moved = join(len(at.u), system.fixed[place].derivatives(at))
            change, direct = change + solution.tangent @ moved, direct + reader @ moved
        if self.motion_count:
            motions = np.zeros((reader.shape[0], self.motion_count))
            first, last = self._cuts[member : member + 2] - self._parameters.size
            motions[:, first:last] = reader @ self._modes[member]
            direct = sparse.csr_array(sparse.hstack([direct, sparse.csr_array(motions)]))
        return _Linearised(-reader[:, system.free], change[system.free], direct)

    def _solve_each(
        self, evaluation: _Evaluation, loads: list[np.ndarray], transposed: bool
    ) -> list[np.ndarray]:
        """The response to each experiment's loads (free, k); one block solve for each system."""
        responses, k = list(loads), loads[0].shape[1]
        for system, solution in zip(self._systems, evaluation.solutions, strict=True):
            solve = solution.solver.solve_transposed if transposed else solution.solver.solve
            block = solve(np.hstack([loads[member] for member in system.members]), self._tolerance)
            for index, member in enumerate(system.members):
                responses[member] = block[:, index * k : (index + 1) * k]
        self.solves += k * len(loads)
        return responses
