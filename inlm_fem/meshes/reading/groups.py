"""Turn the element sets and node sets of a file into boundaries and regions."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from inlm_fem.meshes.formats.raw import CORNERS, DIMENSIONS, Group, RawMesh, join
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.reading.cells import split_facets
from inlm_fem.meshes.reading.repair import counted
from inlm_fem.meshes.topology import (
    distinct_sets,
    entities,
    facet_corners,
    find_facets,
    repeats_a_node,
)


class Descendants:
    """What became of each element of the file: none, one or several cells or facets."""

    def __init__(self, elements: np.ndarray, results: np.ndarray, element_count: int) -> None:
        kept = np.flatnonzero(results >= 0)
        self._results = results[kept[np.argsort(elements[kept], kind="stable")]]
        self._counts = np.bincount(elements[kept], minlength=element_count)
        self._starts = np.cumsum(self._counts) - self._counts

    def pairs(self, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Positions in `elements`, repeated as needed, and their descendants."""
        counts = self._counts[elements]
        positions = np.repeat(np.arange(len(elements)), counts)
        offsets = self._starts[elements] - (np.cumsum(counts) - counts)
        return positions, self._results[offsets[positions] + np.arange(len(positions))]

    def of(self, elements: np.ndarray) -> np.ndarray:
        return _distinct(self.pairs(elements)[1])


def regions(raw: RawMesh, cells: Descendants) -> dict[str, np.ndarray]:
    return _keyed(Group(g.name, g.tag, cells.of(g.members)) for g in raw.element_sets)


def boundaries(raw: RawMesh, mesh: Mesh, node_numbers: np.ndarray) -> dict[str, np.ndarray]:
    """`node_numbers` has the mesh's number of each node of the file, or -1."""
    sides = _listed_facets(raw, mesh, node_numbers)
    groups = _keyed(Group(g.name, g.tag, sides.of(g.members)) for g in raw.element_sets)
    marked = []
    for group in raw.node_sets:
        if group.name not in groups:
            nodes = node_numbers[group.members]
            spanned = _spanned_facets(mesh, nodes[nodes >= 0], mesh.regions.get(group.name or ""))
            if group.is_exterior:
                spanned = spanned[np.isin(spanned, mesh.exterior_sides)]
            marked.append(Group(group.name, group.tag, spanned))
    groups |= {key: members for key, members in _keyed(marked).items() if key not in groups}
    facets = {id(s): facet_corners(s, mesh.cells, mesh.kind) for s in groups.values()}
    facets = {identity: distinct_sets(rows) for identity, rows in facets.items()}
    return {key: facets[id(members)] for key, members in groups.items()}


def _distinct(numbers: np.ndarray) -> np.ndarray:
    numbers = np.sort(numbers, kind="stable")  # Which is quick where they are in order already.
    return numbers[np.diff(numbers, prepend=-1) > 0]


def _keyed(groups: Iterable[Group]) -> dict[str, np.ndarray]:
    """Each group under its name and its tag. A name that is a number hides that tag."""
    by_name, by_tag = defaultdict(list), defaultdict(list)
    for index, group in enumerate(filled := [g for g in groups if len(g.members)]):
        if group.name:
            by_name[group.name].append(index)
        if group.tag is not None:
            by_tag[str(group.tag)].append(index)
    parts = by_name | {tag: indices for tag, indices in by_tag.items() if tag not in by_name}
    unions = {
        indices: _distinct(join([filled[i].members for i in indices]))
        for indices in {tuple(indices) for indices in parts.values()}
    }
    return {key: unions[tuple(indices)] for key, indices in parts.items()}


def _listed_facets(raw: RawMesh, mesh: Mesh, node_numbers: np.ndarray) -> Descendants:
    """The sides of cells that the elements of one dimension less lie on."""
    width = len(mesh.kind.facets[0])
    facets, elements, strays = [np.zeros((0, width), dtype=int)], [], 0
    for block in raw.blocks:
        if DIMENSIONS[block.shape] != mesh.dimension - 1:
            continue
        rows, owners = block.nodes[:, : CORNERS[block.shape]], block.elements
        if rows.shape[1] > width:  # Cut like the cells, by the file's node numbers.
            rows, owners = split_facets(rows).reshape(-1, width), owners.repeat(2)
        proper = ~repeats_a_node(rows)
        rows, owners = node_numbers[rows[proper]], owners[proper]
        fits = (rows >= 0).all(axis=1) & (rows.shape[1] == width)
        strays += int((~fits).sum())
        if fits.any():
            facets.append(rows[fits])
            elements.append(owners[fits])
    sides = find_facets(np.vstack(facets), mesh.cells, mesh.kind)
    if strays := strays + int((sides < 0).sum()):
        noun = ("point", "line", "surface")[mesh.dimension - 1] + " element"
        raw.notes.append(f"{counted(strays, noun)} left out: not on a side of any cell.")
    return Descendants(join(elements), sides, raw.element_count)


def _spanned_facets(mesh: Mesh, nodes: np.ndarray, namesake: np.ndarray | None) -> np.ndarray:
    """The exterior facets between the nodes and, for a line or sheet of nodes, interior ones."""
    kind = mesh.kind
    is_marked = np.zeros(len(mesh.points), dtype=bool)
    is_marked[nodes] = True
    if namesake is not None and is_marked[mesh.corners[namesake]].all():
        return join([])  # The nodes of a region.
    # Edge midpoints, where the set has any, tell a wall from a short cut across a corner.
    has_midpoints = is_marked[mesh.vertex_count :].any()
    last = kind.corner_count + has_midpoints * sum(len(ends) == 2 for ends in kind.midpoints)
    local = kind.facet_nodes[:, kind.facet_nodes[0] < last]
    near = _distinct(np.flatnonzero(is_marked[mesh.corners]) // kind.corner_count)
    sides = (len(local) * near[:, None] + np.arange(len(local))).ravel()
    sides = sides[is_marked[entities(mesh.cells[near], local)].all(axis=1)]
    is_exterior = np.isin(sides, mesh.exterior_sides)
    facets = facet_corners(sides, mesh.cells, kind)
    is_inner = is_marked.copy()
    is_inner[facets[is_exterior]] = False
    corners = mesh.corners[near]
    fills_cells = (is_marked[corners].all(axis=1) & is_inner[corners].any(axis=1)).any()
    is_solid = fills_cells and 4 * is_marked[corners].all(axis=1).sum() > len(near)
    return sides[is_exterior | (is_inner[facets].any(axis=1) & (not is_solid))]
