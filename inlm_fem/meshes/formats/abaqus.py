"""Abaqus and CalculiX input files, flat or with parts and instances.

meshio reads neither surfaces nor instances, and few of the heat-transfer element types.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from inlm_fem.meshes.formats.abaqus_keywords import Keyword, keywords
from inlm_fem.meshes.formats.abaqus_records import SIDES, elements, nodes, placed
from inlm_fem.meshes.formats.numbers import parse_numbers
from inlm_fem.meshes.formats.raw import Group, Labels, MeshError, RawMesh, join
from inlm_fem.meshes.formats.source import Source

_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system")
_READ = ("heading", "preprint", "assembly", "node", "element", "nset", "elset", "surface")


@dataclass
class _Set:
    name: str
    members: np.ndarray
    is_hidden: bool


@dataclass
class _Scope:
    """The numbers and sets of one instance, or of the model outside all instances."""

    name: str
    labels: dict[str, tuple[Labels, np.ndarray]]
    """For "nset" and "elset": the labels, and the number in the RawMesh at each position."""
    sets: dict[tuple[str, str], _Set] = field(default_factory=dict)

    def find(self, kind: str, labels: np.ndarray) -> np.ndarray:
        """Sets may name what is not there, such as the springs that were left out."""
        known, numbers = self.labels[kind]
        positions = known.find(labels)
        return numbers[positions[positions >= 0]]

    def extend(self, kind: str, name: str, members: np.ndarray, is_hidden: bool = False) -> None:
        entry = self.sets.setdefault((kind, name.casefold()), _Set(name, join([]), is_hidden))
        entry.members = join([entry.members, members])


def read_abaqus(source: Source) -> RawMesh:
    raw = RawMesh()
    reader = _Reader(raw)
    parts: dict[str, list[Keyword]] = {}
    instances: list[tuple[Keyword, list[Keyword]]] = []
    outside: list[Keyword] = []
    current = outside
    for keyword in keywords(source):
        if keyword.name in _GENERATORS and keyword.lines():
            raise MeshError(
                f"*{keyword.name.upper()} is not supported; list all nodes and elements"
            )
        if keyword.name == "part":
            current = parts[keyword.options["name"].casefold()] = []
        elif keyword.name == "instance":
            current = list(parts.get(keyword.options.get("part", "").casefold(), []))
            instances.append((keyword, current))
        elif keyword.name in ("endpart", "endinstance"):
            current = outside
        else:
            current.append(keyword)
            if keyword.name not in _READ and not re.match("end|.*section$", keyword.name):
                raw.leave_out("keyword", [f"*{keyword.name.upper()}"])
    for instance, body in instances:
        reader.read_scope(instance.options["name"], body, instance.numbers())
    for name, body in parts.items() if not instances else ():
        reader.read_scope(name, body, np.zeros(0))
    reader.read_scope("", outside, np.zeros(0))
    if not len(raw.points):
        raise MeshError("it has no *NODE, so it is no mesh of Abaqus or CalculiX")
    return reader.finish()


class _Reader:
    def __init__(self, raw: RawMesh) -> None:
        self._raw = raw
        self._scopes: dict[str, _Scope] = {}

    def read_scope(self, name: str, body: list[Keyword], placement: np.ndarray) -> None:
        scope = self._scopes[name.casefold()] = _Scope(name, {})
        self._read_nodes(scope, [k for k in body if k.name == "node"], placement)
        self._read_elements(scope, [k for k in body if k.name == "element"])
        for keyword in body:
            if keyword.name in ("nset", "elset"):
                self._read_set(scope, keyword)
        for keyword in body:
            if keyword.name == "surface":
                self._read_surface(scope, keyword)
            elif keyword.name.endswith("section") and {"elset", "material"} <= {*keyword.options}:
                self._read_material(scope, keyword.options["material"], keyword.options["elset"])

    def _read_material(self, scope: _Scope, name: str, elset: str) -> None:
        try:
            scope.extend("material", name, self._members(scope, "elset", elset))
        except MeshError:
            self._raw.leave_out("section on the undefined set", [elset])

    def _read_nodes(self, scope: _Scope, body: list[Keyword], placement: np.ndarray) -> None:
        labels, start = [], len(self._raw.points)
        for keyword in body:
            block_labels, points = nodes(keyword)
            labels.append(block_labels)
            if "nset" in keyword.options:
                numbers = len(self._raw.points) + np.arange(len(points))
                scope.extend("nset", keyword.options["nset"], numbers)
            self._raw.points = np.vstack([self._raw.points, placed(points, placement)])
        scope.labels["nset"] = Labels(join(labels), "node"), np.arange(start, len(self._raw.points))

    def _read_elements(self, scope: _Scope, body: list[Keyword]) -> None:
        node_labels, node_numbers = scope.labels["nset"]
        node_numbers = np.append(node_numbers, -1)
        labels, numbers = [], []
        for keyword in body:
            shape, rows = elements(keyword, self._raw)
            connected = node_numbers[node_labels.positions(rows[:, 1:])]
            labels.append(rows[:, 0])
            numbers.append(self._raw.add(shape, connected))
            if "elset" in keyword.options:
                scope.extend("elset", keyword.options["elset"], numbers[-1])
        scope.labels["elset"] = Labels(join(labels), "element"), join(numbers)

    def _read_set(self, scope: _Scope, keyword: Keyword) -> None:
        kind, options = keyword.name, keyword.options
        source = self._scopes.get(options.get("instance", scope.name).casefold())
        if source is None:
            raise MeshError(f"the set {options[kind]} is on an instance that does not exist")
        if "generate" in options:
            ranges = (parse_numbers(line.replace(",", " "), np.int64) for line in keyword.lines())
            members = join([self._range(source, kind, *numbers) for numbers in ranges])
        elif kind == "nset" and "elset" in options:
            members = self._nodes_of(self._members(source, "elset", options["elset"]))
        elif re.search(r"[^\d\s,]", keyword.data):
            members = join([self._members(source, kind, w) for row in keyword.rows() for w in row])
        else:
            members = source.find(kind, keyword.numbers(np.int64))
        # Abaqus/CAE builds its surfaces and sections from element sets that it marks as internal.
        is_internal = "internal" in options or options[kind].startswith("_")
        scope.extend(kind, options[kind], members, is_internal and kind == "elset")

    @staticmethod
    def _range(scope: _Scope, kind: str, first: int, last: int, step: int = 1) -> np.ndarray:
        known, numbers = scope.labels[kind]
        labels = known.labels
        return numbers[(labels >= first) & (labels <= last) & ((labels - first) % (step or 1) == 0)]

    def _read_surface(self, scope: _Scope, keyword: Keyword) -> None:
        name, kind = keyword.options["name"], keyword.options.get("type", "element").lower()
        if kind not in ("element", "node") or "combine" in keyword.options:
            self._raw.leave_out("surface", [name])
            return
        by_face: dict[str, list[np.ndarray]] = {}
        for owner, *face in keyword.rows():
            members = self._members(scope, "nset" if kind == "node" else "elset", owner)
            by_face.setdefault("".join(face[:1]).upper(), []).append(members)
        for face_name, parts in by_face.items():
            members = join(parts)
            if kind == "node":
                scope.extend("nset", name, members)
            elif re.fullmatch(r"[SE]\d", face_name):
                sides = np.full(len(members), int(face_name[1]))
                scope.extend("surface", name, self._raw.add_sides(members, sides, SIDES))
            elif face_name:  # SPOS and SNEG: the shell elements themselves.
                scope.extend("surface", name, members)
            else:  # All free faces.
                scope.extend("nset", name, self._nodes_of(members))

    def _members(self, scope: _Scope, kind: str, word: str) -> np.ndarray:
        """A label or a set, either of which may have its instance before a dot."""
        if word.isdigit():
            return scope.find(kind, np.array([int(word)]))
        if (kind, word.casefold()) in scope.sets:
            return scope.sets[kind, word.casefold()].members
        instance, _, rest = word.partition(".")
        if rest and instance.casefold() in self._scopes:
            return self._members(self._scopes[instance.casefold()], kind, rest)
        raise MeshError(f"it uses the set '{word}', which it does not define")

    def _nodes_of(self, members: np.ndarray) -> np.ndarray:
        used = join([block.nodes[rows].ravel() for block, _, rows in self._raw.by_block(members)])
        return np.unique(used[used >= 0])

    def finish(self) -> RawMesh:
        for scope in self._scopes.values():
            for (kind, key), entry in scope.sets.items():
                if entry.is_hidden or (kind == "elset" and self._only_touches(scope, key)):
                    continue
                groups = self._raw.node_sets if kind == "nset" else self._raw.element_sets
                groups.append(Group(self._full_name(scope, kind, key), None, entry.members))
        return self._raw

    def _only_touches(self, scope: _Scope, key: str) -> bool:
        """For a set on an edge or face, Abaqus/CAE also lists the elements next to it."""
        if ("nset", key) not in scope.sets:
            return False
        used = self._nodes_of(scope.sets["elset", key].members)
        return not np.isin(used, scope.sets["nset", key].members).all()

    def _full_name(self, scope: _Scope, kind: str, key: str) -> str:
        """The name of a set, with its instance only where the name alone is ambiguous."""
        name = scope.sets[kind, key].name
        uses = sum((kind, key) in other.sets for other in self._scopes.values())
        return f"{scope.name}.{name}" if scope.name and uses > 1 and kind != "material" else name
