"""The complete electrode model, and the noise model of its readings."""

import numpy as np
import pytest
import skfem
from disc_tank import body_on, disc, usual_rows, voltages
from scipy import sparse
from skfem.models import unit_load

from inlm_fem.engine.checks import adjoint_test, taylor_test
from inlm_fem.fem.space import CellSpace, NodeSpace, RegionSpace
from inlm_fem.meshes.box import box_mesh
from inlm_fem.pde.electrodes.instrument import Instrument
from inlm_fem.pde.electrodes.model import ElectrodeModel
from inlm_fem.pde.electrodes.noise import Noise
from inlm_fem.pde.electrodes.rows import ElectrodeRows


def series_solution(count, impedance, core_radius, core):
    """R for the unit disc of conductivity 1 with a round core, by a Fourier series on the rim."""
    orders = np.arange(-400, 401)
    reflection = (1 - core) / (1 + core) * core_radius ** (2 * np.abs(orders))
    body = 2 * np.pi * np.abs(orders) * (1 - reflection) / (1 + reflection)
    width, middles = np.pi / count, np.pi * (2 * np.arange(count) + 0.5) / count

    def integrals(n):
        return width * np.sinc(n * width / 2 / np.pi) * np.exp(1j * n * middles)

    contacts = integrals(np.arange(-800, 801)[:, None]).sum(axis=1) / impedance
    matrix = np.diag(body) + contacts[800 + orders - orders[:, None]]
    loads = integrals(-orders[:, None]) / impedance
    conductances = np.eye(count) * width / impedance - loads.conj().T @ np.linalg.solve(
        matrix, loads
    )
    return np.linalg.pinv(conductances.real, rcond=1e-9)


@pytest.mark.parametrize("core", [1.0, 0.1, 10.0])
def test_a_disc_with_a_core_converges_to_the_series_solution(core):
    errors = []
    for facets in (4, 8):
        mesh = disc(8, facets)
        radii = np.unique(np.hypot(*mesh.points.T).round(9))
        radius = radii[len(radii) // 2]
        inside = np.hypot(*mesh.cell_centres.T) < radius
        body = body_on(CellSpace(mesh), order=2)
        found = body.respond(np.where(inside, core, 1.0), np.full(8, 0.1)).resistances
        errors.append(np.abs(found - series_solution(8, 0.1, radius, core)).max())
    assert errors[1] < 2e-3 * found.max()
    assert errors[1] < errors[0] / 3


@pytest.mark.parametrize("cell_type", ["triangle", "quad", "tetra", "hexahedron"])
@pytest.mark.parametrize("impedance", [1e-12, 0.3])
def test_a_bar_has_the_resistance_of_its_length_and_its_contacts(cell_type, impedance):
    sides = [2.0, 0.5] if cell_type in ("triangle", "quad") else [2.0, 0.5, 0.4]
    mesh = box_mesh([[0] * len(sides), sides], 2, cell_type)
    mesh.boundaries.update(a=mesh.boundary("left"), b=mesh.boundary("right"))
    for name in set(mesh.boundaries) - {"a", "b"}:
        del mesh.boundaries[name]
    space, rows = NodeSpace(mesh), ElectrodeRows(np.array([[0, 1, 0, 1]]), np.array([3.0]), 2)
    model = ElectrodeModel(body_on(space), np.array([1, 2]) * impedance, rows, rows.selection)
    expected = 3.0 * (2.0 / 5.0 + 3 * impedance) / np.prod(sides[1:])
    assert model(np.full(space.size, 5.0))[0] == pytest.approx([expected], rel=1e-10)


@pytest.fixture(params=[2, 3])
def mesh(request):
    return disc(6, 1) if request.param == 2 else box_mesh([[0, 0, 0], [1, 2, 1]], 2, "tetra")


def test_current_is_conserved_and_readings_are_reciprocal(mesh):
    rng, space = np.random.default_rng(1), NodeSpace(mesh)
    body, impedances = body_on(space, order=2, log=True), rng.uniform(0.01, 1, 6)
    response = body.respond(rng.standard_normal(space.size), impedances)
    geometry = space.elements(2).geometry
    sides = (np.flatnonzero(np.isin(geometry.facets, each).all(axis=0)) for each in body.electrodes)
    bases = (
        skfem.FacetBasis(geometry, space.elements(2).element, facets=facets) for facets in sides
    )
    weights = np.array([unit_load.assemble(basis) for basis in bases])
    means = weights @ response.potentials / weights.sum(axis=1)[:, None]
    # From the potentials alone, by the contact law: what flows through each electrode.
    currents = weights.sum(axis=1)[:, None] * (response.resistances - means) / impedances[:, None]
    assert currents == pytest.approx(np.eye(6) - 1 / 6, abs=1e-10)
    voltages = means + impedances[:, None] * (np.eye(6) - 1 / 6) / weights.sum(axis=1)[:, None]
    assert voltages == pytest.approx(voltages.T, abs=1e-10)


@pytest.mark.parametrize("kind", ["nodes", "cells", "regions"])
@pytest.mark.parametrize(("log", "fitted", "dense"), [(1, 0, 1), (0, 1, 1), (1, 1, 0), (0, 0, 0)])
def test_derivative_and_adjoint(mesh, kind, log, fitted, dense):
    rng, rows = np.random.default_rng(2), usual_rows(6, (1, 2))
    labels = np.arange(len(mesh.cells)) % 3
    space = {"nodes": NodeSpace(mesh), "cells": CellSpace(mesh)}.get(kind) or RegionSpace(
        mesh, labels
    )
    body, impedances = body_on(space, order=1 + dense, log=log), rng.uniform(0.05, 0.5, 6)
    mixing = rows.selection.toarray() if dense else rows.selection
    model = ElectrodeModel(body, None if fitted else impedances, rows, mixing)
    x = np.r_[rng.uniform(0.5, 2, space.size), np.log(impedances)[: 6 * fitted]]
    model(x)[1].T @ np.ones(len(rows))
    assert model.solves == 6
    assert taylor_test(model, x).order == pytest.approx(2, abs=0.1)
    assert adjoint_test(model, x)


@pytest.mark.parametrize("log", [False, True])
def test_the_change_of_all_resistances_is_their_difference_quotient(mesh, log):
    rng, space = np.random.default_rng(6), NodeSpace(mesh)
    body, impedances = body_on(space, order=2, log=log), rng.uniform(0.05, 0.5, 6)
    field, direction = rng.uniform(0.5, 2, (2, space.size))
    up, down = (body.respond(field + h * direction, impedances).resistances for h in (1e-5, -1e-5))
    change = body.change(body.respond(field, impedances), direction)
    assert change == pytest.approx((up - down) / 2e-5, abs=1e-7)


def test_any_rows_are_differences_of_transfer_resistances():
    rng = np.random.default_rng(3)
    resistances = np.cov(rng.standard_normal((9, 20)))
    electrodes = np.array([[*rng.permutation(5)[:2], *rng.permutation(9)[:2]] for _ in range(40)])
    rows = ElectrodeRows(electrodes, rng.uniform(-2, 2, 40), 9)
    a, b, m, n = np.eye(9)[electrodes.T]
    expected = rows.currents * np.einsum("ri,ij,rj->r", a - b, resistances, m - n)
    assert rows.selection @ resistances[tuple(rows.pairs)] == pytest.approx(expected)


def test_combinations_keep_every_difference_of_the_weighted_misfit():
    rng, rows = np.random.default_rng(4), usual_rows(8, (1, 3))
    sigma, values = rng.uniform(0.5, 2, len(rows)), rng.standard_normal(len(rows))
    shared = rng.standard_normal((len(rows), 3))
    noise = Noise.independent(sigma).with_shared(sparse.csr_array(shared), 0.7)
    mixing, data = noise.combine(rows, values)
    precision = np.linalg.inv(np.diag(sigma**2) + 0.49 * shared @ shared.T)
    gaps = []
    for pairs in rng.standard_normal((3, rows.pair_count)):
        residual = values - rows.selection @ pairs
        gaps.append(residual @ precision @ residual - np.sum((data - mixing @ pairs) ** 2))
    assert len(data) == 8 * 7 / 2
    assert gaps == pytest.approx([gaps[0]] * 3)


def test_gains_and_a_noisy_channel_are_found_without_a_model_of_the_body():
    rng, rows = np.random.default_rng(5), usual_rows()
    gains = 1 + 0.02 * rng.standard_normal(32)[rows.drives]
    sigma = np.where(rows.channels == 3, 1e-3, 1e-4)
    read = gains * voltages(rows, [(0.3, 0, 0.3, 0.1)], facets=1) + rng.normal(0, sigma)
    instrument = Instrument(rows, read)
    assert instrument.is_checkable
    assert np.std(instrument.gains() / gains) < 0.002
    found = np.sqrt(instrument.noise(read / instrument.gains(), None).variances)
    assert np.median(found) == pytest.approx(1e-4, rel=0.35)
    assert np.median(found[rows.channels == 3]) == pytest.approx(1e-3, rel=0.5)
