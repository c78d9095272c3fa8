"""One case under several settings, one after the other or spread over Dask workers."""

from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from inlm_fem.files.run_folder import RunFolder
from inlm_fem.files.tables.writer import write_csv
from inlm_fem.meshes.vtk import write_vtu
from inlm_fem.pde.case.file import Case, load_case, with_overrides
from inlm_fem.pde.case.overrides import Overrides, parse_value, split_assignment
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.runs.job import case_job
from inlm_fem.pde.runs.reconstruct import solve_job
from inlm_fem.report.progress import note
from inlm_fem.support.errors import InputError

MAX_RUNS = 10_000

Variations = Mapping[str, Sequence[Any]]
_FIGURES = ("converged", "stop_reason", "iterations", "residual_norm", "relative_error")
_MISFITS = ("rmse", "held_out_rmse")


def sweep(
    case: str | Path, variations: Variations, overrides: Overrides | None = None
) -> list[Reconstruction]:
    """Reconstruct for each combination of values, as in ``{"prior.length": [0.1, 0.2]}``.

    The last key varies fastest, and ``summary["overrides"]`` holds each run's values. With
    ``solver.scheduler`` in the case, the runs are spread over its workers.
    """
    loaded = load_case(case, overrides)
    return list(_reconstructions(loaded, _variants(loaded, variations)))


def parse_variations(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """From texts ``key=a,b,c``."""
    variations = {}
    for key, text in map(split_assignment, assignments):
        values = parse_value(f"[{text}]")
        bare = [parse_value(part.strip()) for part in text.split(",")]
        variations[key] = values if isinstance(values, list) else bare
    return variations


def write_sweep(
    case: Case, variations: Variations, out: Path | None, overwrite: bool
) -> tuple[list[dict[str, Any]], Path]:
    """A VTU file and a row of ``sweep.csv`` for each run, written as soon as it has ended."""
    variants = _variants(case, variations)
    inputs = [case.path, *(path for variant in variants for path in variant.files())]
    rows: list[dict[str, Any]] = []
    said: set[str] = set()
    with (
        RunFolder(out, f"{case.name}-sweep", inputs=inputs, overwrite=overwrite) as folder,
        closing(_reconstructions(case, variants)) as reconstructions,
    ):
        for number, found in enumerate(reconstructions, start=1):
            for text in found.summary["notes"]:
                if text not in said:
                    said.add(text)
                    note(f"note: {text}")
            for text in found.summary["warnings"]:
                note(f"warning: run {number}: {text}")
            note(f"run {number} of {len(variants)}: {found.result.stop_reason}")
            name = f"run_{number:03d}.vtu"
            write_vtu(folder.file(name), found.mesh, found.point_data, found.cell_data)
            values = {key: found.summary["overrides"][key] for key in variations}
            values |= {key: found.summary.get(key) for key in _FIGURES}
            for constant, entry in found.summary["values"].items():
                values |= {constant: entry["value"], f"{constant}_std": entry["std"]}
            rows.append(values | {key: found.summary.get(key) for key in _MISFITS} | {"file": name})
            write_csv(folder.file("sweep.csv"), _columns(rows))
        folder.write_summary({"case": str(case.path), "runs": rows, "settings": case.tables})
    return rows, folder.path / "sweep.csv"


def _columns(rows: Sequence[Mapping[str, object]]) -> dict[str, list[object]]:
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: [row.get(key) for row in rows] for key in keys}


def describe(rows: Sequence[Mapping[str, Any]]) -> str:
    filled = {key: cells for key, cells in _columns(rows).items() if cells.count(None) < len(rows)}
    columns = [[key, *map(_shown, cells)] for key, cells in filled.items()]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def _shown(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _variants(case: Case, variations: Variations) -> list[Case]:
    """All are checked before the first one runs."""
    for key, values in variations.items():
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"{key} needs a list of values to try, not {values!r}")
    if (runs := prod(map(len, variations.values()))) > MAX_RUNS:
        raise InputError(f"the sweep has {runs:,} runs, and the limit is {MAX_RUNS:,}")
    # Each run stays on one worker, whose working directory is not ours.
    single = replace(
        with_overrides(case, {"solver.scheduler": None}), path=case.path.absolute(), overrides={}
    )
    return [
        with_overrides(single, dict(zip(variations, values, strict=True)))
        for values in product(*variations.values())
    ]


def _run(variant: Case) -> Reconstruction:
    with case_job(variant) as job:
        return solve_job(job)


def _reconstructions(case: Case, variants: list[Case]) -> Generator[Reconstruction, None, None]:
    scheduler = case.section("solver").get("scheduler")
    if not scheduler:
        for variant in variants:
            yield (found := _run(variant))
            if found.result.stop_reason == "interrupted":
                break
        return
    from inlm_fem.support.cluster import connect, gather

    with connect(scheduler) as client:
        futures = [client.submit(_run, variant, pure=False) for variant in variants]
        while futures:
            yield gather(client, [futures.pop(0)])[0]
