"""Imports point one way, and what is imported is declared and free to use."""

import ast
import re
import sys
import tomllib
from functools import cache
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
# Imports point down this list. The two applications share a rank, so they do not know each other.
RANKS = ["apps", "pde sensor", "report", "fem", "meshes", "files", "engine", "support"]
MAY_IMPORT = {
    layer: set(" ".join(RANKS[rank + 1 :]).split())
    for rank, layers in enumerate(RANKS)
    for layer in layers.split()
}


@cache
def imports(layer):
    """(file, dotted name) of every import, those inside functions and for typing too."""
    found = []
    for file in (ROOT / "inlm_fem" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found += [(file.name, alias.name) for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{file} has a relative import"
                found += [(file.name, f"{node.module}.{alias.name}") for alias in node.names]
    return found


def libraries(layer):
    tops = {name.partition(".")[0] for _, name in imports(layer)}
    return tops - sys.stdlib_module_names - {"inlm_fem"}


def requirements(lines):
    """The names of what is installed with no extra."""
    parsed = map(Requirement, lines or [])
    needed = [r for r in parsed if r.marker is None or r.marker.evaluate({"extra": ""})]
    return {canonicalize_name(requirement.name) for requirement in needed}


def test_every_layer_has_its_place():
    assert {file.parent.name for file in ROOT.glob("inlm_fem/*/__init__.py")} == set(MAY_IMPORT)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    allowed = MAY_IMPORT[layer] | {layer, "_version"}
    own = [(file, name) for file, name in imports(layer) if name.startswith("inlm_fem.")]
    assert own
    assert [(file, name) for file, name in own if name.split(".")[1] not in allowed] == []


def test_the_engine_needs_only_numpy_and_scipy():
    assert libraries("engine") == {"numpy", "scipy"}


def test_every_imported_library_is_declared():
    declared = requirements(PROJECT["dependencies"]) | {"dask", "distributed"}
    providers = metadata.packages_distributions()
    undeclared = [
        library
        for layer in MAY_IMPORT
        for library in libraries(layer)
        if not declared & {canonicalize_name(name) for name in providers.get(library, [library])}
    ]
    assert undeclared == []


def test_nothing_in_the_default_installation_is_under_the_gpl():
    waiting, licences = requirements(PROJECT["dependencies"]), {}
    while waiting:
        facts = metadata.metadata(name := waiting.pop())
        classifiers = [c for c in facts.get_all("Classifier", []) if c.startswith("License")]
        # The free-text field comes last: some packages paste whole licences of others into it.
        stated = facts.get("License-Expression") or " ".join(classifiers)
        licences[name] = stated or facts.get("License", "")[:200]
        waiting |= requirements(facts.get_all("Requires-Dist")) - set(licences)
    assert len(licences) > len(PROJECT["dependencies"])
    assert [name for name, text in licences.items() if re.search("GPL|General Public", text)] == []
