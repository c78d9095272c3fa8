"""Turn experiments into linear systems. Those that share a matrix share one system."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from inlm_fem.fem.elements import Elements
from inlm_fem.fem.equation import Condition, Dirichlet, Experiment, Field, Flux, Transfer
from inlm_fem.fem.facets import facet_load, facet_mass, facet_values
from inlm_fem.meshes.topology import find_sets
from inlm_fem.support.errors import InputError


@dataclass(eq=False)
class Drive:
    """One experiment, discretised.

    `given` holds the Dirichlet values where `is_fixed`, else zero. `transfer` holds the
    transfer conditions' matrix entries, at the positions `transfer_at` of the pattern.
    """

    name: str
    load: np.ndarray
    given: np.ndarray
    is_fixed: np.ndarray
    transfer_at: np.ndarray
    transfer: np.ndarray

    def shares_matrix_with(self, other: "Drive") -> bool:
        names = ("is_fixed", "transfer_at", "transfer")
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)


def discretise(
    experiment: Experiment, elements: Elements, source_load: Callable[[Field], np.ndarray]
) -> Drive:
    load = source_load(experiment.source)
    if experiment.point_sources:
        positions = np.array([point.position for point in experiment.point_sources], dtype=float)
        strengths = np.array([point.strength for point in experiment.point_sources], dtype=float)
        load = load + strengths @ elements.probe(positions)
    given, is_fixed = np.zeros(elements.size), np.zeros(elements.size, dtype=bool)
    transfer = np.zeros(elements.pattern.size)
    for condition, facets in _without_overlaps(experiment.conditions):
        match condition:
            case Dirichlet():
                for dofs, values in facet_values(elements, facets, condition.value):
                    given[dofs], is_fixed[dofs] = values, True
            case Flux():
                load = load + facet_load(elements, facets, condition.flux)
            case Transfer():
                transfer += facet_mass(elements, facets, condition.transfer).data
                load = load + facet_load(elements, facets, condition.transfer, condition.ambient)
    if not all(np.isfinite(part).all() for part in (load, given, transfer)):
        raise InputError(
            f"The source or a boundary condition{_of(experiment.name)} is not finite everywhere."
        )
    if elements.pattern.matrix(transfer).diagonal().min() < 0:
        raise InputError(f"A transfer coefficient{_of(experiment.name)} is negative.")
    at = np.flatnonzero(transfer)
    return Drive(experiment.name, load, given, is_fixed, at, transfer[at])


def _without_overlaps(conditions: tuple[Condition, ...]) -> Iterator[tuple[Condition, np.ndarray]]:
    for index, condition in enumerate(conditions):
        facets = condition.facets
        for later in conditions[index + 1 :]:
            facets = facets[find_sets(facets, later.facets) < 0]
        if len(facets):
            yield condition, facets


def _of(name: str) -> str:
    return f" of the experiment '{name}'" if name else ""


class System:
    """The experiments numbered `members`, which differ only in their right-hand sides."""

    def __init__(self, elements: Elements, drives: list[Drive], members: list[int]) -> None:
        self.members, self._elements, self._first = members, elements, drives[members[0]]
        self.loads = np.column_stack([drives[member].load for member in members])
        self.given = np.column_stack([drives[member].given for member in members])
        self.free = np.flatnonzero(~self._first.is_fixed)
        if not len(self.free):
            raise InputError(
                f"Boundary values fix every node of {elements.mesh.name}, so nothing depends on "
                "the unknown. Refine the mesh, or set order = 2."
            )

    @cached_property
    def _free_entries(self) -> sparse.csr_array:
        """The matrix of the free basis functions, with positions in the pattern as its data."""
        pattern = self._elements.pattern
        return pattern.matrix(np.arange(pattern.size, dtype=np.int32))[self.free][:, self.free]

    def reduce(self, entries: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """The matrix on the free basis functions, and the load with the given values moved in."""
        if len(self._first.transfer):
            entries = entries.copy()
            entries[self._first.transfer_at] += self._first.transfer
        loads = self.loads
        if self.given.any():
            loads = loads - self._elements.pattern.matrix(entries) @ self.given
        kept = self._free_entries
        matrix = sparse.csr_array((entries[kept.data], kept.indices, kept.indptr), kept.shape)
        return matrix, loads[self.free]

    def loose_parts(self, absorbs: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
        """Cells and description of each connected part where u could be shifted by a constant.

        `absorbs` says for each cell whether it has a reaction.
        """
        elements, mesh, parts = self._elements, self._elements.mesh, self._elements.parts
        is_held = self._first.is_fixed.copy()
        is_held[elements.pattern.rows(self._first.transfer_at)] = True
        is_held[elements.dofs[:, 0][np.broadcast_to(absorbs, len(mesh.cells))]] = True
        for part in np.flatnonzero(np.bincount(parts, is_held) == 0):
            where = mesh.name
            if parts.any():
                place = ", ".join(f"{x:.6g}" for x in mesh.points[np.argmax(parts == part)])
                where = f"the separate part of {where} that holds the point ({place})"
            text = f"No boundary condition{_of(self._first.name)} fixes the level of u in {where}"
            yield np.flatnonzero(parts[elements.dofs[:, 0]] == part), text


def group_by_matrix(elements: Elements, drives: list[Drive]) -> list[System]:
    groups: list[list[int]] = []
    for index, drive in enumerate(drives):
        for group in groups:
            if drive.shares_matrix_with(drives[group[0]]):
                group.append(index)
                break
        else:
            groups.append([index])
    return [System(elements, drives, members) for members in groups]
