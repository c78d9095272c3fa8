"""Solve forward with a case's truth, to plan an experiment or to try a reconstruction."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from inlm_fem.fem.readings import Readings
from inlm_fem.fem.recipe import Recipe
from inlm_fem.files.run_folder import RunFolder
from inlm_fem.files.tables.reader import Table
from inlm_fem.files.tables.writer import write_csv
from inlm_fem.meshes.vtk import write_vtu
from inlm_fem.pde.case.data import DataFile
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.file import Case, load_case
from inlm_fem.pde.case.overrides import Overrides
from inlm_fem.pde.case.problem import Build, Setup
from inlm_fem.pde.case.reading_tables import value_columns
from inlm_fem.pde.runs.settling import Refiner, Resolution, is_unsettled
from inlm_fem.support.atomic import atomic_write
from inlm_fem.support.errors import InputError

Columns = dict[str, Any]


@dataclass(frozen=True)
class Simulation:
    columns: Columns
    sigma: float | None  # of the noise, unless each reading has its own
    notes: list[str]
    write_fields: Callable[[RunFolder], Path] | None = None  # where the data are no table
    typed: Columns = field(default_factory=dict)  # the columns that pass through, as text


def simulate(
    case: str | Path,
    overrides: Overrides | None = None,
    *,
    noise: float = 0.0,
    seed: int = 0,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Columns:
    """The readings that ``unknown.truth`` gives, as the columns of a table like the data file.

    `noise` is the norm of the added Gaussian noise, over that of the readings. With `out`, the
    files of ``pde simulate`` are written to that folder.
    """
    loaded = load_case(case, overrides)
    if out is None:
        return _simulation(loaded, noise, seed).columns
    return write_simulation(loaded, noise, seed, out, overwrite)[0].columns


def write_simulation(
    case: Case, noise: float, seed: int, out: str | Path | None, overwrite: bool
) -> tuple[Simulation, Path]:
    """Also returns the file that can stand for the case's data file."""
    inputs = [case.path, *case.files()]
    with RunFolder(out, f"{case.name}-simulated", inputs=inputs, overwrite=overwrite) as folder:
        simulation = _simulation(case, noise, seed)
        table = folder.file("simulated.csv")
        write_csv(table, simulation.columns | simulation.typed)
        data_file = simulation.write_fields(folder) if simulation.write_fields else table
        facts = {"case": str(case.path), "noise": noise, "seed": seed, "sigma": simulation.sigma}
        folder.write_summary({**facts, "notes": simulation.notes, "settings": case.tables})
    return simulation, data_file


def _simulation(case: Case, noise: float, seed: int) -> Simulation:
    if not 0 <= noise < np.inf or seed < 0:
        raise InputError(f"the noise and the seed must not be negative, and are {noise}, {seed}")
    if "survey" in case:
        from inlm_fem.pde.survey.simulation import simulate_survey

        return simulate_survey(case, noise, np.random.default_rng(seed))
    for section in case.sections("unknown"):
        if "truth" not in section:
            raise section.error("truth", "to simulate, the case needs this value")
    domain, random = Domain(case), np.random.default_rng(seed)
    if "electrodes" not in case:
        return _simulate_form(case, domain, noise, random)
    from inlm_fem.pde.electrodes.case import electrode_simulation

    columns, reading = electrode_simulation(case, domain)
    noisy, sigma = _add_noise(np.asarray(columns[reading]), noise, None, random)
    return Simulation({**columns, reading: noisy}, float(sigma[0]), domain.notes)


def _simulate_form(
    case: Case, domain: Domain, noise: float, random: np.random.Generator
) -> Simulation:
    def exact_at(resolution: Resolution) -> np.ndarray:
        return _exact(Setup(case, Domain(case, *resolution), positions_only=True), refiner.build)

    if is_unsettled(case) and "file" in case.section("data"):
        refiner = Refiner(case)
        domain = Domain(case, *refiner.settled(exact_at))
    setup = Setup(case, domain, positions_only=True)
    data, names, exact = setup.data, [each.name for each in setup.experiments], _exact(setup)
    values, sigma = _add_noise(exact, noise, data.readings.sigma, random)
    own_sigma = data.readings.sigma is not None
    readings = replace(data.readings, values=values, sigma=sigma if own_sigma and noise else None)
    one_sigma = None if own_sigma else float(sigma[0])
    if data.table is not None:
        renamed = case.section("data").get("columns", {})
        read = data.field_names or value_columns(domain, setup.physics.is_vector)
        titles = [renamed.get(name, name) for name in (*read, "sigma")]
        columns, typed = _table_columns(data.table, readings, titles)
        return Simulation(columns, one_sigma, domain.notes, typed=typed)
    write = partial(_write_fields, data, values.reshape(len(names), -1), names)
    return Simulation(_field_columns(readings, domain, names), one_sigma, domain.notes, write)


def _exact(setup: Setup, build: Build = Recipe.build) -> np.ndarray:
    model = setup.model(setup.readings, build=build)
    truths = [block.truth for block in setup.unknowns if block.truth is not None]
    return model(np.concatenate([*truths, np.zeros(model.motion_count)]))[0]


def _add_noise(
    exact: np.ndarray, level: float, shape: np.ndarray | None, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Noisy values, and the sigma of each, which is in proportion to `shape`."""
    shape = np.ones(len(exact)) if shape is None else shape
    draws = random.standard_normal(len(exact))
    sigma = shape * level * np.linalg.norm(exact) / np.linalg.norm(shape * draws)
    return exact + sigma * draws, sigma * np.sqrt(np.mean(draws**2))


def _field_columns(readings: Readings, domain: Domain, names: list[str]) -> Columns:
    assert readings.points is not None
    columns: Columns = dict(zip(domain.axes, readings.points.T, strict=True))
    columns["value"] = readings.values
    if len(names) > 1:
        columns["experiment"] = np.array(names)[readings.experiment]
    return columns


def _table_columns(table: Table, readings: Readings, titles: list[str]) -> tuple[Columns, Columns]:
    """The table's rows in their order, with the new values; and its other columns as typed.

    `titles` are those of each component, and then that of sigma.
    """
    assert readings.rows is not None
    rows, first = np.unique(readings.rows, return_index=True)
    components = [0] if readings.components is None else np.unique(readings.components)
    new = {
        table.match(titles[each], exact=titles[each] == "T") or titles[each]: readings.values[
            first + offset
        ]
        for offset, each in enumerate(components)
    }
    if readings.sigma is not None:
        new[table.find(titles[-1])] = readings.sigma[first]
    typed = {
        title: np.array(cells, dtype=object)[rows] for title, cells in table.as_typed().items()
    }
    columns = {title: cells.astype(str) for title, cells in typed.items()}
    for title in columns.keys() & set(table.columns) - {table.match("experiment")}:
        with suppress(InputError):
            columns[title] = table.numbers(title)[rows]
    return columns | new, {title: typed[title] for title in typed.keys() - new}


def _write_fields(data: DataFile, fields: np.ndarray, names: list[str], folder: RunFolder) -> Path:
    if data.mesh is None:
        side = round(np.sqrt(fields.shape[1]))
        path = folder.file("simulated.npy")
        with atomic_write(path) as file:
            np.save(file, fields.reshape(-1, side, side).squeeze())
        return path
    labels = data.field_names or [name or "value" for name in names]
    named = dict(zip(labels, fields, strict=True))
    path = folder.file("simulated.vtu")
    write_vtu(path, data.mesh, *(({}, named) if data.on_cells else (named, {})))
    return path
