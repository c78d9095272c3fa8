"""Identify the unknowns of a user's own scikit-fem form."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from inspect import signature

import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy import sparse
from skfem import AbstractBasis

from inlm_fem.engine.arrays import finite_vector, real_array
from inlm_fem.engine.solve import solve
from inlm_fem.fem.custom.model import custom_model
from inlm_fem.fem.custom.spaces import at_mesh_points, probes, space_of
from inlm_fem.fem.custom.term import Input
from inlm_fem.fem.drives import FixedValues
from inlm_fem.fem.equation import Form
from inlm_fem.fem.parameters import At
from inlm_fem.fem.points import scattered
from inlm_fem.fem.readings import Readings
from inlm_fem.fem.space import ConstantSpace
from inlm_fem.meshes.locate import OutsideMesh
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.skfem_mesh import from_skfem
from inlm_fem.pde.case.schema import CASE, validate
from inlm_fem.pde.inverse import fitting
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.runs.job import Job
from inlm_fem.pde.runs.reconstruct import solve_job
from inlm_fem.pde.unknowns import Block, Prior, Unknowns, with_bounds
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import unknown_name


@dataclass(frozen=True, eq=False)
class Unknown:
    """One number, or with a `basis` a field on it. A form finds it in w, under its name.

    `initial`, `lower` and `upper` are numbers or vectors on the basis, in the unknown's own units
    even if it is sought by its `log`.
    """

    initial: ArrayLike
    basis: AbstractBasis | None = None
    log: bool = False
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None


def identify(
    form: Form,
    basis: AbstractBasis,
    *terms: tuple[Form, AbstractBasis],
    unknowns: Mapping[str, Unknown],
    sensors: ArrayLike | sparse.sparray | sparse.spmatrix,
    data: ArrayLike,
    fixed: tuple[ArrayLike, ArrayLike] | None = None,
    sigma: ArrayLike | None = None,
    guess: ArrayLike = 0.0,
    prior: Mapping[str, object] | None = None,
    outliers: str = "set aside",
    uncertainty: bool = True,
    **keywords: object,
) -> Reconstruction:
    """Find the unknowns for which the u that makes the form zero for all v gives the data.

    Args:
        form: the residual's integrand, with the arguments of a scikit-fem BilinearForm.
        basis: of u and v.
        terms: further pairs of a form and its basis, such as a FacetBasis of the same element.
        unknowns: by the names under which the forms find them in w.
        sensors: one point a row, or a sparse matrix on the dofs.
        data: a reading for each sensor, or a row of them for a vector. NaN is a missing one.
        fixed: dofs, and their value or values.
        sigma: the readings' standard deviation. Left out, it is estimated.
        guess: of u, a number or a vector, from which Newton's method starts.
        prior: of the fields, with the keys of a case file's [prior].
        outliers: "set aside" or "keep".
        uncertainty: whether `std` is found for the fields too.
        keywords: those of `solve`.
    """
    started = time.perf_counter()
    for key in keywords.keys() - list(signature(solve).parameters)[3:]:
        raise InputError(unknown_name("keyword", key, signature(solve).parameters))
    forms = [_checked(pair, basis) for pair in ((form, basis), *terms)]
    mesh = from_skfem(basis.mesh)
    given = {"data": {"outliers": outliers}} | ({} if prior is None else {"prior": dict(prior)})
    tables = {name: validate(table, CASE.keys[name], name) for name, table in given.items()}
    shared = Prior(**tables["prior"]) if prior is not None else None
    if not unknowns:
        raise InputError('unknowns is empty. Give one such as {"k": Unknown(1.0)}')
    parts = {name: _block(name, each, basis, mesh, shared) for name, each in unknowns.items()}
    blocks = Unknowns(block for block, _ in parts.values())
    inputs = {
        name: Input(blocks.parameters.slices[name], block.log, unknowns[name].basis, members)
        for name, (block, members) in parts.items()
    }
    probe, readings = _readings(sensors, data, sigma, basis, mesh)
    start = _on_dofs(guess, basis.N, "guess")
    typical = _typical_point(blocks, readings, basis.N)
    model = custom_model(
        forms, mesh, inputs, blocks.parameters, _fixed(fixed, basis.N), probe, typical, start
    )
    tables["output"] = {"uncertainty": uncertainty}
    problem = fitting(model, blocks, mesh, readings)
    found = solve_job(Job("identify", problem, tables, started, keywords=keywords))

    def on_bases(
        vectors: dict[str, float | np.ndarray], is_value: bool
    ) -> dict[str, float | np.ndarray]:
        """Where a field does not live it keeps its start, which no reading can judge."""
        for name, (_, members) in parts.items():
            if (own := unknowns[name].basis) is not None and name in vectors:
                whole = (
                    _on_dofs(unknowns[name].initial, own.N, name)
                    if is_value
                    else np.full(own.N, np.nan)
                )
                whole[members] = vectors[name]
                vectors = vectors | {name: whole}
        return vectors

    u = model.solutions(found.result.x)[0]
    others = {
        f"state_{i + 1}": at_mesh_points(basis, mesh, u, i) for i in range(1, len(basis.basis[0]))
    }
    values, std = on_bases(found.values, True), on_bases(found.std, False)
    return replace(found, values=values, std=std, point_data=found.point_data | others)


def _checked(pair: tuple[Form, AbstractBasis], first: AbstractBasis) -> tuple[Form, AbstractBasis]:
    if not (isinstance(pair, Sequence) and len(pair) == 2 and isinstance(pair[1], AbstractBasis)):
        raise InputError("Each term is a form and its scikit-fem basis; further ones are pairs.")
    form, basis = pair[0].form if isinstance(pair[0], skfem.assembly.Form) else pair[0], pair[1]
    if not np.array_equal(basis.dofs.element_dofs, first.dofs.element_dofs):
        raise InputError("The basis of a further term needs the mesh and the element of the first.")
    count = len(basis.basis[0])
    try:
        signature(form).bind(*[None] * (2 * count + 1))
    except TypeError:
        arguments = "(u, v, w)" if count == 1 else f"{count} fields, their test functions and w"
        raise InputError(f"A form on this basis takes {arguments}.") from None
    return form, basis


def _block(
    name: str, unknown: Unknown, basis: AbstractBasis, mesh: Mesh, prior: Prior | None
) -> tuple[Block, np.ndarray]:
    """With the entries of the user's vectors that it has."""
    if not isinstance(unknown, Unknown):
        raise InputError(f"unknowns[{name!r}] must be an Unknown, such as Unknown({unknown!r:.20})")
    own = unknown.basis
    if own is not None and not np.array_equal(own.mesh.t, basis.mesh.t):
        raise InputError(f"The basis of {name!r} must be on the mesh of u.")
    space, members = (ConstantSpace(), np.arange(1)) if own is None else space_of(own, mesh)
    x0, lower, upper = (
        _on_dofs(default if given is None else given, 1 if own is None else own.N, f"{name}.{key}")[
            members
        ]
        for key, given, default in (
            ("initial", unknown.initial, np.nan),
            ("lower", unknown.lower, -np.inf),
            ("upper", unknown.upper, np.inf),
        )
    )
    if unknown.log and not min(x0.min(), upper.min()) > 0:
        raise InputError(f"With log=True, {name!r} needs a positive initial value and upper bound.")
    if (lower > upper).any():
        raise InputError(f"The upper bound of {name!r} lies below its lower one.")
    x0 = finite_vector(np.log(x0) if unknown.log else x0, f"{name}.initial")
    block = Block(name, space, x0, unknown.log, prior=None if own is None else prior)
    is_bounded = unknown.lower is not None or unknown.upper is not None
    return with_bounds(block, lower, upper) if is_bounded else block, members


def _on_dofs(given: ArrayLike, size: int, name: str) -> np.ndarray:
    values = real_array(given, name)
    if values.shape not in ((), (size,)):
        raise InputError(f"{name} has the shape {values.shape}, but needs one number or {size}.")
    return np.full(size, values, dtype=float)


def _fixed(fixed: tuple[ArrayLike, ArrayLike] | None, size: int) -> FixedValues:
    is_fixed, values = np.zeros(size, dtype=bool), np.zeros(size)
    if fixed is not None:
        if not (isinstance(fixed, Sequence) and len(fixed) == 2):
            raise InputError("fixed is a pair: the dofs, and their value or values.")
        dofs = np.atleast_1d(
            fixed[0].flatten() if isinstance(fixed[0], skfem.DofsView) else fixed[0]
        )
        dofs = np.flatnonzero(dofs) if dofs.dtype == bool or not dofs.size else dofs
        if dofs.dtype.kind not in "iu" or (dofs.size and not 0 <= dofs.min() <= dofs.max() < size):
            raise InputError(f"The fixed dofs must be whole numbers from 0 to {size - 1}.")
        # scikit-fem's habit is a vector on all dofs.
        given = (
            np.asarray(fixed[1])[dofs] if np.shape(fixed[1]) == (size,) != dofs.shape else fixed[1]
        )
        is_fixed[dofs], values[dofs] = True, _on_dofs(given, len(dofs), "the fixed value")
    return FixedValues(is_fixed, finite_vector(values, "the fixed value"))


def _readings(
    sensors: ArrayLike | sparse.sparray | sparse.spmatrix,
    data: ArrayLike,
    sigma: ArrayLike | None,
    basis: AbstractBasis,
    mesh: Mesh,
) -> tuple[sparse.csr_array, Readings]:
    """The matrix that gives the readings from u. Missing ones are left out."""
    values, points, components = real_array(data, "data"), None, None
    if isinstance(sensors, sparse.sparray | sparse.spmatrix):
        probe = sparse.csr_array(sensors, dtype=float)
        if probe.shape[1] != basis.N:
            raise InputError(f"sensors has {probe.shape[1]} columns, but the basis {basis.N} dofs.")
    else:
        points = real_array(sensors, "sensors")
        points = points[:, None] if points.ndim == mesh.dimension == 1 else points
        if points.ndim != 2 or points.shape[1] != mesh.dimension or not np.isfinite(points).all():
            raise InputError(
                f"sensors has the shape {points.shape}. It needs one point of {mesh.dimension} "
                "finite coordinates in each row, where scikit-fem has them in columns."
            )
        try:
            probe = probes(basis, scattered(mesh, points))
        except OutsideMesh as outside:
            raise InputError(f"sensors, row {outside.index}: {outside}") from None
        if (count := probe.shape[0] // len(points)) > 1:
            if values.shape != (len(points), count):
                raise InputError(
                    f"data has the shape {values.shape}, but needs {len(points), count}."
                )
            points, components = points.repeat(count, axis=0), np.tile(range(count), len(points))
    if values.size != probe.shape[0] or np.isinf(values).any() or np.isnan(values).all():
        raise InputError(f"data needs a finite number or NaN for each of {probe.shape[0]} sensors.")
    spreads = None
    if sigma is not None:
        spreads = real_array(sigma, "sigma")
        spreads = _on_dofs(spreads.ravel() if spreads.ndim else spreads, values.size, "sigma")
        if not (spreads[~np.isnan(values.ravel())] > 0).all():
            raise InputError("sigma must be positive.")
    rows = np.arange(values.size) // (1 if components is None else values.shape[1])
    readings = Readings(
        values.ravel(),
        points,
        sigma=spreads,
        has_own_sigma=sigma is not None and np.ndim(sigma) > 0,
        components=components,
        rows=rows,
    )
    is_present = ~np.isnan(readings.values)
    return probe[np.flatnonzero(is_present)], readings.subset(is_present)


def _typical_point(unknowns: Unknowns, readings: Readings, size: int) -> At:
    """Near the start, but off it: a start of 0 would hide whatever it multiplies."""
    random, x0 = np.random.default_rng(0), unknowns.x0
    steps = 0.03 * np.where(x0 == 0, 1, np.abs(x0)) * random.uniform(0.5, 1, len(x0))
    x = x0 + steps
    if unknowns.bounds:
        x = np.clip(np.where(x < unknowns.bounds[1], x, x0 - steps), *unknowns.bounds)
    return At(x, (np.abs(readings.values).max() or 1.0) * random.uniform(0.5, 1, size))
