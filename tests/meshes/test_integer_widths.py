"""On Windows, NumPy 1.26 makes 32-bit integers unless it is told otherwise."""

import numpy as np
import pytest
from scipy import sparse

from inlm_fem.fem.solvers.batches import make_plan
from inlm_fem.fem.solvers.cholesky import Cholesky
from inlm_fem.fem.solvers.dissection import dissect
from inlm_fem.fem.solvers.fronts import find_fronts
from inlm_fem.meshes.box import line_mesh


@pytest.fixture
def narrow_integers(monkeypatch):
    def narrowed(function, position_of_dtype):
        def call(*arguments, **options):
            result = function(*arguments, **options)
            asked = options.get("dtype", (*arguments[position_of_dtype:], None)[0])
            is_default = asked is None or asked is int
            return result.astype(np.int32) if is_default and result.dtype == np.int64 else result

        return call

    for name, position in {"arange": 3, "full": 2, "zeros": 1, "ones": 1}.items():
        monkeypatch.setattr(np, name, narrowed(getattr(np, name), position))


def test_a_large_system_is_solved(narrow_integers):
    size = 270_000
    mesh = line_mesh(np.linspace(0, 1, size))
    matrix = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(size, size)).tocsr()
    parts = dissect(mesh.cells, size, mesh.points, mesh.corners)
    solve = Cholesky(make_plan(find_fronts(matrix, parts)), matrix.data, float)
    assert np.allclose(solve(matrix @ mesh.points), mesh.points)
