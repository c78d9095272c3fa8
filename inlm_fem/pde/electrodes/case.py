"""A case with ``[electrodes]``."""

from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from inlm_fem.fem.space import MeshSpace
from inlm_fem.files.tables.reader import read_table
from inlm_fem.meshes.topology import distinct_sets
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.equation import physics_of
from inlm_fem.pde.case.file import Case, Section
from inlm_fem.pde.case.unknown import Declared, read_unknowns
from inlm_fem.pde.electrodes.body import ElectrodeBody
from inlm_fem.pde.electrodes.model import ElectrodeModel
from inlm_fem.pde.electrodes.problem import ElectrodeReadings, tomography_problem
from inlm_fem.pde.electrodes.tables import (
    ELECTRODE_COLUMNS,
    ElectrodeTable,
    read_electrode_table,
)
from inlm_fem.pde.inverse import InverseProblem

_LINES = (
    "In 2D each electrode is a line through the whole depth of the body, as in a tank. "
    "For point electrodes, as in the ground or on a trunk, use [survey]."
)


def electrode_problem(case: Case, domain: Domain) -> InverseProblem:
    (body, unknown), section = _body(case, domain), case.section("data")
    count = len(body.electrodes)
    impedances = _impedances(case.section("electrodes"), count)
    data = _table(section, "file", count)
    tables, reference, sigma = [data], None, _sigma(section, data)
    if "reference" in section:
        tables.append(_table(section, "reference", count))
        reference = tables[1].voltages_for(data)
        if not reference @ data.voltages > 0:
            raise section.error("reference", "its voltages and the data's have opposite signs")
        # The reference is as noisy as the data.
        sigma = None if sigma is None else np.sqrt(2) * sigma
    readings = ElectrodeReadings(data.rows, data.voltages, reference, sigma)
    # The matrices are small, and BLAS threads that wait for a busy core slow them many times over.
    with threadpool_limits(1), section.blame("reference" if "reference" in section else "file"):
        problem = tomography_problem(body, readings, impedances, unknown.block, unknown.has_start)
    notes = [note for table in tables for note in _notes(table)]
    if domain.mesh.dimension == 2:
        notes.append(_LINES)
    rows = replace(problem.readings, table=data.table, rows=data.indices)
    return replace(problem, readings=rows, notes=(*notes, *problem.notes))


def electrode_simulation(case: Case, domain: Domain) -> tuple[dict[str, Any], str]:
    """The columns of a table with the truth's voltages, and the name of theirs."""
    (body, unknown), electrodes = _body(case, domain), case.section("electrodes")
    truth = unknown.block.truth
    assert truth is not None
    impedances = _impedances(electrodes, len(body.electrodes))
    if impedances is None:
        raise electrodes.error("contact_impedance", "to simulate, give a number or a list")
    rows = _table(case.section("data"), "file", len(impedances), with_voltages=False).rows
    resistances = ElectrodeModel(body, impedances, rows, rows.selection).resistances(truth)
    columns = dict(zip(ELECTRODE_COLUMNS, rows.electrodes.T + 1, strict=True))
    return {**columns, "current": rows.currents, "voltage": rows.selection @ resistances}, "voltage"


def _body(case: Case, domain: Domain) -> tuple[ElectrodeBody, Declared]:
    unknown, *others = read_unknowns(case, domain, physics_of(case))
    space, mesh = unknown.block.space, domain.mesh
    if others or unknown.block.role != "diffusion" or not isinstance(space, MeshSpace):
        problem = 'with [electrodes] it is "diffusion", as one field on the whole mesh'
        raise unknown.section.error("coefficient", problem)
    _refuse_what_would_be_ignored(case)
    section = case.section("electrodes")
    with section.blame("on"):
        names = mesh.boundary_names(section.get("on"))
    facets = [mesh.boundaries[name] for name in names]
    if len(facets) < 2:
        raise section.error(
            "on", f"selects only {names[0]!r}. Each electrode is a boundary of its own"
        )
    if len(distinct_sets(np.vstack(facets))) < sum(len(distinct_sets(each)) for each in facets):
        raise section.error("on", f"two of these electrodes overlap: {', '.join(names[:70])}")
    body = ElectrodeBody(
        space,
        facets,
        order=case.section("mesh").get("order", 1),
        log=unknown.block.log,
        linear_solver=case.section("solver").get("linear_solver", "auto"),
    )
    return body, unknown


def _refuse_what_would_be_ignored(case: Case) -> None:
    for key in case.section("data").values.keys() & {"where", "columns", "reads", "hold_out"}:
        raise case.section("data").error(key, "does not go with [electrodes]")
    if "grid" in case.section("mesh"):
        raise case.section("mesh").error("grid", "[electrodes] need a mesh with named boundaries")
    for table in ("boundary", "experiment"):
        if case.sections(table):
            raise case.section("").error(
                table, "does not go with [electrodes], whose rows drive the body"
            )
    for key, value in case.section("equation").values.items():
        if key != "diffusion" and value:
            raise case.section("equation").error(key, "does not go with [electrodes]")
    if "field" in case.section("data"):
        raise case.section("data").error("field", "with [electrodes] the column is voltage")


def _impedances(section: Section, count: int) -> np.ndarray | None:
    given = section.get("contact_impedance", "fit")
    if given == "fit":
        return None
    if np.shape(given) not in ((), (count,)):
        problem = f"lists {len(given)} values, but there are {count} electrodes"
        raise section.error("contact_impedance", problem)
    return np.full(count, given, dtype=float)


def _table(section: Section, key: str, count: int, with_voltages: bool = True) -> ElectrodeTable:
    table = read_table(
        section.path(key),
        section.get("missing"),
        needed=(*ELECTRODE_COLUMNS, "current", "voltage"),
        sheet=section.get("sheet"),
    )
    table.check_same_unit("voltage", "sigma")
    return read_electrode_table(table, count, with_voltages)


def _sigma(section: Section, data: ElectrodeTable) -> np.ndarray | None:
    default = section.get("sigma")
    if default is None and section.get("noise_level", "estimate") not in ("estimate", 0):
        default = section.get("noise_level") / np.sqrt(len(data.rows))
    return data.sigma(default)


def _notes(read: ElectrodeTable) -> list[str]:
    table, total = read.table, len(read.table)
    notes = list(table.notes)
    if missing := total - len(read.rows):
        notes.append(
            f"{table.name}: {missing:,} of {total:,} readings are missing, and are left out."
        )
    used = [name for name in (*ELECTRODE_COLUMNS, "current", "voltage", "sigma") if name in table]
    if unused := [repr(name) for name in table.columns if name not in map(table.find, used)]:
        notes.append(f"{table.name}: columns not used: {', '.join(unused[:10])}.")
    return notes
