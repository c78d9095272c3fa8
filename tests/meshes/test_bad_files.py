"""Files that we do not read are named as what they are; none hangs or ends in a traceback."""

import gzip
import os
import random
import re
import sys

import mesh_texts as texts
import numpy as np
import pytest
from mesh_samples import read_written

from inlm_fem.meshes.formats import source
from inlm_fem.meshes.geometry import signed_volumes
from inlm_fem.meshes.reading.reader import read_mesh
from inlm_fem.support.errors import InputError

WORDS = [b"0", b"-1", b"1", b"7", b"999999999999", b"1e308", b"nan", b"", b"\n", b"*", b",", b"x"]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.msh", '(0 "grid")\n(2 3)\n', "Fluent.*Export"),
        ("a.mesh", "MFEM mesh v1.0\n", "MFEM.*VTK"),
        ("a.inp", "$ deck\n*KEYWORD\n*NODE\n", "LS-DYNA"),
        ("a.dat", 'TITLE = "t"\nVARIABLES = "X", "Y"\n', "Tecplot.*ParaView"),
        ("a.unv", "    -1\n  2411\n", "I-deas.*gmsh FILE"),
        ("a.mphtxt", "0 1\n", "COMSOL.*Nastran"),
        ("a.stl", "version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.vtu", "\n<!DOCTYPE html>", "web page"),
        ("a.pvd", '<VTKFile type="Collection">', "list of VTK files"),
        ("a.csv", "x,y\n1,2\n", "neither its content nor its suffix"),
    ],
)
def test_other_formats_are_named(tmp_path, name, content, words):
    with pytest.raises(InputError, match=f"{name}: .*{words}"):
        read_written(tmp_path, name, content)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.off", "OFF\n"),
        ("a.ply", "ply\nformat ascii 1.0\n"),
        ("a.mdpa", "Begin Nodes\n1 0 0 0\n"),
    ],
)
def test_nothing_waits_for_a_line_that_is_not_there(tmp_path, name, content):
    with pytest.raises(InputError, match="cut short"):
        read_written(tmp_path, name, content)


def test_a_library_that_never_returns_is_stopped(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import h5py, time\nh5py.File = lambda *_: time.sleep(600)"
    )
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), *sys.path]))
    monkeypatch.setattr("inlm_fem.meshes.formats.isolated._SECONDS", 0.1)
    with pytest.raises(InputError, match="it is damaged, or not a .med file"):
        read_written(tmp_path, "a.med", b"\x89HDF\r\n")


def test_small_files_that_expand_hugely(tmp_path, monkeypatch):
    grid = "# vtk DataFile Version 3.0\nt\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 9999 999 99"
    image = '<VTKFile type="ImageData"><ImageData WholeExtent="0 9999 0 9999 0 9"/></VTKFile>'
    for name, content in (("a.vtk", grid), ("a.vti", image)):
        with pytest.raises(InputError, match="expand to more than 1 GB"):
            read_written(tmp_path, name, content)
    for level in range(40):
        (tmp_path / f"{level}.inp").write_text(f"*INCLUDE, INPUT={level + 1}.inp\n" * 2)
    (tmp_path / "40.inp").touch()
    monkeypatch.setattr("inlm_fem.meshes.formats.includes._MOST_INCLUDES", 100)
    with pytest.raises(InputError, match="includes more than 100 files"):
        read_written(tmp_path, "a.inp", "*INCLUDE, INPUT=0.inp\n")
    monkeypatch.setattr(source, "MAX_UNPACKED", 2**20)
    with pytest.raises(InputError, match="unpacks to more than 1 MB"):
        read_written(tmp_path, "a.msh.gz", gzip.compress(bytes(2**21)))


def damaged(content, chance):
    """One to three of: a number, word or byte replaced, a line dropped or doubled, a cut."""
    for _ in range(chance.randint(1, 3)):
        kind = chance.randrange(8)
        pattern = (*[rb"\b[\d.]+"] * 3, rb"\w+", rb".*\n")[min(kind, 4)]
        spans = [match.span() for match in re.finditer(pattern, content)]
        start, end = chance.choice(spans or [(0, 0)])
        if kind == 6:
            start = chance.randint(0, len(content))
            end = start + 1
        new = {4: b"", 5: content[start:end] * 2, 6: chance.randbytes(1)}.get(kind)
        rest = (chance.choice(WORDS) if new is None else new) + content[end:]
        content = content[:start] + (b"" if kind == 7 else rest)
    return content


@pytest.mark.parametrize("name", [name for name in dir(texts) if name.isupper()])
def test_damaged_files_give_a_sound_mesh_or_a_refusal(tmp_path, capfd, name):
    files = texts.TRIANGLE if name == "TRIANGLE" else {"a.txt": getattr(texts, name)}
    chance, refused = random.Random(1), 0
    for _ in range(50):
        victim = chance.choice(list(files))
        for file, text in files.items():
            content = text.encode()
            (tmp_path / file).write_bytes(damaged(content, chance) if file == victim else content)
        try:
            mesh = read_mesh(tmp_path / next(iter(files)))
        except InputError as error:
            assert str(tmp_path) in str(error)
            refused += 1
        else:
            assert np.all(signed_volumes(mesh.points, mesh.cells, mesh.kind) > 0)
    assert 0 < refused < 50 and capfd.readouterr() == ("", "")
