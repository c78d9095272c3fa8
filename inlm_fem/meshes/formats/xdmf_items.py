"""The XML of an XDMF file: its references, and the numbers behind its data items."""

import re
from math import prod
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from inlm_fem.meshes.formats.numbers import parse_numbers, table, whole
from inlm_fem.meshes.formats.raw import MeshError, check_expansion
from inlm_fem.meshes.formats.source import Source

_MOST_REFERENCES = 20
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


class Document:
    def __init__(self, source: Source) -> None:
        self.root = ElementTree.fromstring(source.text().lstrip())
        self._folder = source.path.parent

    def child(self, parent: Element, tag: str) -> Element | None:
        """The element with this tag that `parent` holds, refers to or includes."""
        for element in parent:
            for found in self._included(element) if element.tag.endswith("include") else [element]:
                if found.tag == tag:
                    return self.resolved(found)
        return None

    def resolved(self, element: Element) -> Element:
        for _ in range(_MOST_REFERENCES):
            if not (path := element.get("Reference")):
                return element
            path = (element.text or "").strip() if path == "XML" else path
            if not (targets := self._find(path)):
                break
            element = targets[0]
        raise MeshError(f"the reference {path} leads nowhere")

    def _included(self, include: Element) -> list[Element]:
        if name := include.get("href"):
            raise MeshError(f"it includes {name}, which is not supported; give that file itself")
        pointer = include.get("xpointer", "")
        if steps := re.fullmatch(r"element\(/1((?:/\d+)+)\)", pointer):
            element = self.root
            for step in steps[1].split("/")[1:]:
                element = element[int(step) - 1]
            return [element]
        return self._find(re.sub(r"^xpointer\(|(\[self::.*\])?\)$", "", pointer))

    def _find(self, path: str) -> list[Element]:
        try:
            return self.root.findall("." + re.sub(r"^/+Xdmf", "", path))
        except (SyntaxError, KeyError, TypeError):  # ElementTree knows only a part of XPath.
            return []

    def data(self, parent: Element) -> np.ndarray:
        item = self.child(parent, "DataItem")
        if item is None:
            raise MeshError(f"a <{parent.tag}> has no <DataItem>")
        return self.item(item)

    def item(self, item: Element) -> np.ndarray:
        item = self.resolved(item)
        kind = (item.get("ItemType") or item.get("Type") or "uniform").lower()
        if kind == "hyperslab":
            selection, values = map(self.item, item)
            return _shaped(_slab(values, whole(selection).reshape(3, -1).tolist()), item)
        if kind in ("function", "coordinates"):
            raise MeshError(f"data items of the type {kind} are not supported")
        text, layout = (item.text or "").strip(), item.get("Format", "XML")
        number_type = (item.get("DataType") or item.get("NumberType") or "float").lower()
        if layout == "XML":
            return _shaped(parse_numbers(text, np.int64 if "int" in number_type else float), item)
        if layout == "Binary":
            order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
            size = 1 if "char" in number_type else item.get("Precision", "4")
            dtype, count = np.dtype(f"{order}{_KINDS[number_type]}{size}"), prod(_dimensions(item))
            content = Source(self._file(text)).content
            return _shaped(np.frombuffer(content, dtype, count, int(item.get("Seek", 0))), item)
        if layout != "HDF":
            raise MeshError(f"data in the format {layout} are not supported")
        return self._from_hdf5(text, item)

    def _from_hdf5(self, text: str, item: Element) -> np.ndarray:
        import h5py

        # After a bar come the starts, strides and counts of a part, and the size of the whole.
        place, _, selection = text.partition("|")
        name, _, key = place.rpartition(":")
        with h5py.File(path := self._file(name)) as file:
            dataset = file[key]
            if not selection:
                check_expansion(dataset.nbytes, path.stat().st_size)
                return dataset[()]
            ranges = [[int(n) for n in part.split()] for part in selection.split(":")[:3]]
            check_expansion(prod(ranges[2]) * dataset.dtype.itemsize, path.stat().st_size)
            return _shaped(_slab(dataset, ranges), item)

    def _file(self, name: str) -> Path:
        if not (self._folder / name).is_file():
            raise MeshError(f"its numbers are in {self._folder / name}, which is not there")
        return self._folder / name


def _dimensions(item: Element) -> list[int]:
    return [int(size) for size in item.attrib["Dimensions"].split()]


def _shaped(numbers: np.ndarray, item: Element) -> np.ndarray:
    rows, *others = _dimensions(item)
    return table(numbers.ravel(), rows, prod(others))


def _slab(values: np.ndarray, ranges: list[list[int]]) -> np.ndarray:
    triples = zip(*ranges, strict=True)
    return values[tuple(slice(start, start + step * count, step) for start, step, count in triples)]
