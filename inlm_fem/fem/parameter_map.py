"""How the unknown's parameters enter a term of the equation."""

from functools import cached_property

import numpy as np
from scipy import sparse

from inlm_fem.fem.assembly import Term
from inlm_fem.fem.equation import NodeValues
from inlm_fem.fem.pattern import Pattern
from inlm_fem.fem.space import ParameterSpace


class ParameterMap:
    def __init__(self, term: Term, space: ParameterSpace) -> None:
        self.term, self._space = term, space

    def sample(self, x: np.ndarray) -> np.ndarray:
        """The function that x stands for, at the term's quadrature points."""
        field = NodeValues(x) if self._space.kind == "nodes" else self._space.on_mesh(x)
        return self.term.quadrature.sample(field)

    def sensitivity(self, slope: float | np.ndarray, state: np.ndarray) -> sparse.csr_array:
        """d(matrix @ state)/dx; the coefficient changes by `slope` times the samples of dx."""
        return self.term.sensitivity(slope, state, *self._coupling)

    @cached_property
    def _coupling(self) -> tuple[np.ndarray, Pattern]:
        """How a cell's parameters change its samples, and which parameters these are."""
        space, elements, points = self._space, self.term.elements, self.term.quadrature.reference
        if space.kind == "nodes":
            changes, columns = space.elements(1).values(points), space.elements(1).dofs
            if elements.order == 1:
                return changes, elements.pattern
        else:
            changes = np.ones((1, len(points)))
            columns = space.on_mesh(np.arange(space.size)).values[:, None]
        return changes, Pattern(elements.dofs, columns, (elements.size, space.size))
