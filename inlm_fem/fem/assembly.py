"""A piece of a form, assembled once by scikit-fem and then cheaply for any coefficient.

At a quadrature point, any shape function acts like its Taylor polynomial of degree one. So
scikit-fem's element matrices for the polynomials 1, X_1, ..., X_d about that point hold all that
the form says there, in a few numbers for each cell whatever the order of the elements. With them,
assembling is one matrix product and one scatter.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import skfem
from scipy import sparse

from inlm_fem.fem.elements import Elements
from inlm_fem.fem.equation import Integral
from inlm_fem.fem.fields import Coordinate
from inlm_fem.fem.pattern import Pattern
from inlm_fem.fem.pieces import Piece, split
from inlm_fem.fem.points import Interpolation, Quadrature, on_cells, on_facets
from inlm_fem.meshes.geometry import blocks

_ENTRIES_PER_BLOCK = 1 << 17


class Assembler:
    """Its methods take a coefficient's samples at `points`.

    `_table` is (trial jets, test jets, q or 1, cells), and the shapes are (k, q, jets).
    """

    def __init__(
        self, elements: Elements, piece: Piece, quadrature: Quadrature, axisymmetric: bool = False
    ) -> None:
        self.elements, self.piece, self.points = elements, piece, quadrature.points
        self.dofs = elements.dofs[self.points.cells]
        self._table = _element_matrices(elements, piece, quadrature)
        if axisymmetric:
            self._table = self._table * (2 * np.pi * self.points.sample(Coordinate(0)))
        shapes = elements.shapes(self.points.reference)
        # Functions that vanish on a side must not leave rounding errors in the matrix.
        shapes[np.abs(shapes) < 1e-13] = 0
        each = np.eye(elements.components)[:, None]
        self._trials = np.kron(shapes[..., list(piece.trial)], each)
        self._tests = np.kron(shapes[..., list(piece.test)], each) * quadrature.weights[:, None]

    def add_matrix(self, entries: np.ndarray, samples: np.ndarray) -> None:
        """Add to the entries of a matrix in the elements' pattern."""
        for block, local in self.local_matrices(samples):
            self.elements.pattern.add(entries, self._cells(block), local)

    def matrix(self, samples: float | np.ndarray = 1.0) -> sparse.csr_array:
        entries = np.zeros(self.elements.pattern.size)
        self.add_matrix(entries, np.atleast_2d(samples))
        return self.elements.pattern.matrix(entries)

    def local_matrices(self, samples: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Blocks of cells, with their matrices as (cells, k * k)."""
        is_flat = len(samples) == self._table.shape[2] == 1
        products = self._products.sum(axis=2) if is_flat else self._products
        products = products.reshape(-1, products.shape[-1])
        for block in self._blocks():
            factors = self._table[..., block] * _within(samples, block)
            yield block, factors.reshape(len(products), -1).T @ products

    def vector(self, samples: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The piece at u, for each test function. A load ignores u."""
        tests = self._tests.transpose(0, 2, 1).reshape(len(self._tests), -1)
        local = np.hstack([tests @ flux for _, flux in self._fluxes(samples, u)])
        return np.bincount(self.dofs.T.ravel(), local.ravel(), self.elements.size)

    def add_derivative(
        self,
        entries: np.ndarray,
        slope: np.ndarray,
        u: np.ndarray,
        along: Interpolation,
        pattern: Pattern | None = None,
    ) -> None:
        """Add the derivative of `vector`, where the samples change by `slope` times `along`.

        `pattern` couples `dofs` with the columns of `along`. None is that of the elements.
        """
        changes = np.broadcast_to(along.weights, (self._tests.shape[1], along.weights.shape[1]))
        tests = np.einsum("iqa,qp->aqip", self._tests, changes)
        tests = tests.reshape(-1, len(self._tests) * len(changes.T))
        for block, flux in self._fluxes(slope, u):
            cells = block if pattern else self._cells(block)
            (pattern or self.elements.pattern).add(entries, cells, flux.T @ tests)

    def energies(self, u: np.ndarray) -> np.ndarray:
        """The piece with v = u and the coefficient 1, in each cell."""
        tests = self._tests.transpose(0, 2, 1).reshape(len(self._tests), -1)
        fluxes = self._fluxes(np.ones((1, 1)), u)
        return np.hstack([(u[self.dofs[b].T] * (tests @ flux)).sum(axis=0) for b, flux in fluxes])

    def _fluxes(self, samples: np.ndarray, u: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Blocks of cells, with the factors of the test jets as (jets * q, cells)."""
        k, q, count = self._trials.shape
        trials = self._trials.T.reshape(count * q, k)
        for block in self._blocks():
            if self.piece.trial:
                jets = (trials @ u[self.dofs[block].T]).reshape(count, q, -1)
                jets *= _within(samples, block)
            else:
                jets = np.ones((1, q, 1)) * _within(samples, block)
            flux = self._table[0, ..., block] * jets[0]
            for row, jet in zip(self._table[1:, ..., block], jets[1:], strict=True):
                flux += row * jet
            yield block, flux.reshape(-1, flux.shape[-1])

    @cached_property
    def _products(self) -> np.ndarray:
        products = np.einsum("iqa,jqb->baqij", self._tests, self._trials)
        return products.reshape(*products.shape[:3], -1)

    def _cells(self, block: slice) -> slice | np.ndarray:
        return block if isinstance(self.points.cells, slice) else self.points.cells[block]

    def _blocks(self) -> Iterator[slice]:
        k, q, jets = self._tests.shape
        return blocks(len(self.dofs), _ENTRIES_PER_BLOCK // max(k * k, q * jets * jets))


def _within(samples: np.ndarray, block: slice) -> np.ndarray:
    return samples if samples.shape[1] == 1 else samples[:, block]


def assemblers(
    elements: Elements,
    piece: Piece,
    facets: np.ndarray | None = None,
    *,
    is_cellwise: bool = False,
    axisymmetric: bool = False,
) -> list[Assembler]:
    """One for the cells, or one for each side. A cellwise coefficient needs fewer points."""
    mesh, order, domain = elements.mesh, elements.order, elements.element.refdom
    if facets is not None:
        rules = list(on_facets(mesh, domain.brefdom, 2 * order + 1, facets))
    elif 0 in piece.trial + piece.test:
        rules = [on_cells(mesh, domain, 2 * order + axisymmetric)]
    elif mesh.kind.is_affine and (order == 1 or (is_cellwise and not axisymmetric)):
        rules = [on_cells(mesh, domain, 2 * order - 2)]
    else:
        # An exponential is no polynomial: one more degree serves logarithmic coefficients.
        rules = [on_cells(mesh, domain, 5 if order == 2 else 2)]
    return [Assembler(elements, piece, rule, axisymmetric) for rule in rules]


def assemblers_of(elements: Elements, integral: Integral, *, is_cellwise: bool) -> list[Assembler]:
    """For a bilinear form of one piece, whose coefficient the caller samples."""
    ((piece, _, _),) = split(integral, elements.mesh.dimension, elements.is_vector)
    return assemblers(elements, piece, integral.facets, is_cellwise=is_cellwise)


def assemble(elements: Elements, integral: Integral) -> sparse.csr_array:
    """The matrix of a bilinear form with no coefficient."""
    entries = np.zeros(elements.pattern.size)
    for assembler in assemblers_of(elements, integral, is_cellwise=True):
        assembler.add_matrix(entries, np.ones((1, 1)))
    return elements.pattern.matrix(entries)


class _Jets(skfem.ElementH1):
    """The polynomials 1, X_1, ..., X_d about whichever point they are evaluated at."""

    maxdeg = 1

    def __init__(self, domain: type, jets: tuple[int, ...]) -> None:
        self.refdom, self.interior_dofs, self.dofnames = domain, len(jets), ["u"] * len(jets)
        self._units = np.eye(1 + self.dim)[list(jets)]

    def lbasis(self, X: np.ndarray, i: int) -> tuple[np.ndarray, np.ndarray]:
        return self._units[i, :1], self._units[i, 1:, None]


class _TangentMap(skfem.MappingAffine):
    """The cells' maps, linearised at one reference point, which is all that the jets there see.

    On curved hexahedra scikit-fem's isoparametric map takes many times as long.
    """

    def __init__(self, elements: Elements, cells: np.ndarray, reference: np.ndarray) -> None:
        super().__init__(elements.geometry, cells)
        mesh = elements.mesh
        nodes = np.array([axis[mesh.cells[cells].T] for axis in mesh.points.T])
        arms = nodes - nodes[:, :1]  # Keeps the digits of small cells in map coordinates.
        self._slopes = mesh.kind.gradient(reference[None])[0] @ arms
        self._origins = mesh.kind.shape(reference[None])[0] @ nodes - reference @ self._slopes

    @property
    def A(self) -> np.ndarray:
        return self._slopes

    @property
    def b(self) -> np.ndarray:
        return self._origins


def _element_matrices(elements: Elements, piece: Piece, quadrature: Quadrature) -> np.ndarray:
    mesh, points, geometry = elements.mesh, quadrature.points, elements.geometry
    spaces = {}
    for jets in {piece.trial, piece.test} - {()}:
        element = _Jets(elements.element.refdom, jets)
        element = skfem.ElementVector(element) if elements.is_vector else element
        spaces[jets] = {"elem": element, "dofs": skfem.assembly.Dofs(geometry, element)}
    # An affine cell has the same matrices at all its points.
    references = points.reference[:1] if mesh.kind.is_affine else points.reference
    shape = len(piece.trial) * elements.components or 1, len(piece.test) * elements.components
    numbers = np.arange(len(mesh.cells), dtype=np.int32)[points.cells]
    # With no slopes in the piece, affine cells differ only by their volumes.
    is_alike = (
        mesh.kind.is_affine and quadrature.normal is None and {0} == {*piece.trial + piece.test}
    )
    volumes, numbers = (mesh.cell_volumes[numbers], numbers[:1]) if is_alike else (None, numbers)
    table = np.empty((*shape, len(references), len(numbers)))
    for block in blocks(len(numbers)):
        for q, reference in enumerate(references):
            cells, at = numbers[block], reference[:, None]
            mapping = _TangentMap(elements, cells, reference)
            place = {"mapping": mapping, "elements": cells, "quadrature": (at, np.ones(1))}
            bases = {
                jets: skfem.CellBasis(geometry, **space, **place, disable_doflocs=True)
                for jets, space in spaces.items()
            }
            stretch, w = np.ones((1, 1)), {}
            if quadrature.normal is not None:
                # Nanson's formula. A FacetBasis would find the facets of the whole mesh, and
                # invert each cell's map by Newton's method, which fails at map coordinates.
                normal = np.einsum("ij...,i->j...", mapping.invDF(at, cells), quadrature.normal)
                stretch = np.linalg.norm(normal, axis=0)
                w["n"] = normal / stretch
            table[:, :, q, block] = _elemental(piece, bases, w).reshape(*shape, -1) * stretch[:, 0]
    return table if volumes is None else table * (volumes / volumes[0])


def _elemental(
    piece: Piece, bases: dict[tuple[int, ...], skfem.CellBasis], w: dict[str, np.ndarray]
) -> np.ndarray:
    tests = bases[piece.test]
    zero = tests.basis[0][0].zeros()
    loads = skfem.LinearForm(lambda v, w: piece(zero, v, w)).elemental(tests, **w).data
    if not piece.trial:
        return loads
    form = skfem.BilinearForm(lambda u, v, w: piece(u, v, w))
    return form.elemental(bases[piece.trial], tests, **w).data.reshape(-1, len(loads)) - loads
