"""Formats with no groups of their own keep tags in a cell field."""

import numpy as np

from inlm_fem.meshes.formats.raw import DIMENSIONS, RawMesh

_TAG_FIELDS = (
    *("gmsh:physical", "cellentityids", "medit:ref", "nastran:ref", "netgen:index", "su2:tag"),
    *("tetgen:ref", "ugrid:ref", "avsucd:material", "name_to_read", "material", "materialids"),
    *("attribute", "region"),
)
_NO_TAG = {"gmsh:physical": 0, "cellentityids": -1}


def add_tags_from_fields(raw: RawMesh) -> None:
    """Take a field with a customary name or, if the file lists facets, the first of integers."""
    fields = {
        name.lower(): parts
        for name, parts in raw.cell_data.items()
        if parts
        and all(values.size == len(values) and (values % 1 == 0).all() for _, values in parts)
    }
    names = [name for name in _TAG_FIELDS if name in fields]
    if len({DIMENSIONS[block.shape] for block in raw.blocks}) > 1:
        names += [name for name, parts in fields.items() if parts[0][1].dtype.kind in "iu"]
    if names and not raw.element_sets:
        elements = np.concatenate([elements for elements, _ in fields[names[0]]])
        tags = np.concatenate([values.ravel() for _, values in fields[names[0]]])
        tagged = tags != _NO_TAG.get(names[0], np.nan)
        raw.add_tags(elements[tagged], tags[tagged])
